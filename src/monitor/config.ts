// The schema of a monitor's configuration file. docs/configuration.md describes it.
import * as z from "zod";
import { checkRange } from "../fleet/address-ranges.js";
import { writtenRules } from "../fleet/rule.js";
import { checkEncoding } from "../ingest/encoding.js";
import { openPattern } from "../ingest/formats/pattern.js";
import { checkFormat } from "../ingest/recognise.js";
import { checkSelection } from "../ingest/select/selection.js";
import { checkZone } from "../ingest/time.js";
import { PACKET_BITS_MAX } from "../limits.js";
import { byteCount, checked, endpoint, listOf, scalar } from "../platform/setting-types.js";
import { DEFAULT_PACKET_BITS, PACKET_BITS_MIN } from "../traceback/core/dga.js";
import { DEFAULT_KEEP_BYTES } from "../traceback/page-folder.js";
import { writtenAction } from "./enforcement/actions/index.js";
import type { FileSettings } from "./sources/files.js";
import { readSenders } from "./sources/syslog-senders.js";

/** The schema of a text for which `check` does not throw. */
function passing(check: (text: string) => unknown) {
  return z.string().transform(
    checked((text) => {
      check(text);
      return text;
    }),
  );
}

/** The settings that say what a source's lines prove. docs/evidence.md describes them. */
const evidenceSettings = z.strictObject({
  trust_proxy: listOf(passing((range) => checkSelection({ proxies: [range] }))).optional(),
  detect_proxies: z.boolean().optional(),
  anonymous_401: z.boolean().optional(),
  verify_writer: z.boolean().optional(),
});

function withEvidence<Written extends z.infer<typeof evidenceSettings>>({
  trust_proxy: proxies,
  detect_proxies: detectProxies,
  anonymous_401: anonymous401,
  verify_writer: verifyWriter,
  ...rest
}: Written) {
  return { ...rest, evidence: { proxies, detectProxies, anonymous401, verifyWriter } };
}

const file = z.preprocess(
  (value) => (typeof value === "string" ? { path: value } : value),
  z
    .strictObject({
      path: z.string().min(1),
      format: passing(checkFormat).optional(),
      pattern: passing(openPattern).optional(),
      encoding: passing(checkEncoding).optional(),
      timezone: scalar.transform(checked(checkZone)).optional(),
      day_first: z.boolean().optional(),
      ...evidenceSettings.shape,
    })
    .transform(withEvidence)
    .transform(({ path, day_first: dayFirst, evidence, ...rest }): FileSettings => ({
      path,
      settings: { ...rest, dayFirst, ...evidence },
    })),
);

/** The schema of some settings, or `true` for their defaults, or `false` for none. */
function switchable<T>(settings: z.ZodType<T>) {
  return z.preprocess(
    (value) => (value === true ? {} : value === false ? undefined : value),
    settings.optional(),
  );
}

const journal = switchable(
  z
    .strictObject({
      units: listOf(z.string()).default([]),
      directory: z.string().optional(),
      ...evidenceSettings.shape,
    })
    .transform(withEvidence),
);

const syslog = z
  .strictObject({
    listen: endpoint,
    from: listOf(passing((range) => readSenders([range]))),
    ...evidenceSettings.omit({ verify_writer: true }).shape,
  })
  .transform(withEvidence);

export const writtenTrace = z.strictObject({
  captures: listOf(z.string().min(1)).optional(),
  bits_per_packet: z.int().min(PACKET_BITS_MIN).max(PACKET_BITS_MAX).default(DEFAULT_PACKET_BITS),
  keep: byteCount.default(DEFAULT_KEEP_BYTES),
  nat: z.boolean().default(true),
  samples: z.boolean().default(true),
});

export const monitorConfig = z
  .strictObject({
    files: listOf(file).default([]),
    journal: journal.optional(),
    syslog: syslog.optional(),
    trace: switchable(writtenTrace).optional(),
    actions: listOf(writtenAction).default([]),
    allow: listOf(z.string().transform(checked(checkRange))).default([]),
    share_evidence: z.boolean().default(false),
    private: z.strictObject({ secret_file: z.string(), rules: writtenRules }).optional(),
  })
  .superRefine((config, context) => {
    config.private?.rules.forEach(({ exact }, index) => {
      const message = "a private monitor takes part only in blind rules; add `exact: false`";
      if (exact) context.addIssue({ code: "custom", path: ["private", "rules", index], message });
    });
  });
