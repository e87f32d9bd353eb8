// Rules: which events to count, over what time, and what to do about the findings.
//
// `fleet/` holds what a coordinator and its monitors must agree on, and does no I/O. This file reads
// the `rules` of a configuration, and gives the part of each that is sent to monitors.
import * as z from "zod";
import { UsageError } from "../errors.js";
import { readPrefix } from "../events/prefix.js";
import { canonicalText } from "../events/text.js";
import { parseCondition } from "../ingest/select/condition.js";
import { EventSink } from "../ingest/select/event-sink.js";
import {
  DEFAULT_KEY,
  type Selection,
  checkSelection,
  definitionOf,
} from "../ingest/select/selection.js";
import { WHOLE_ADDRESS } from "../kernel/list.js";
import { MONITORS_MAX, RULES_MAX, WINDOW_EVENTS_MAX } from "../limits.js";
import { readBytes } from "../platform/quantities.js";
import { checked, duration, listOf, plainName, scalar } from "../platform/setting-types.js";
import { type PlanOptions, checkPlanOptions } from "../protocol/plan-options.js";
import { SCHEMES } from "../protocol/plan.js";
import { type OutbreakSettings, USUAL_OUTBREAK, usualOutbreakOf } from "./outbreaks.js";

const DEFAULT_TRUST_MS = 7 * 86_400_000;

/** A coordinator of the first release sends only the first three fields. */
const blockSettings = z.object({
  forMs: z.number().positive(),
  private: z.boolean(),
  anyEvidence: z.boolean(),
  /** For how long a login makes its address trusted. It is zero for no trust. */
  trustLoginsMs: z.number().min(0).default(DEFAULT_TRUST_MS),
  /** Whether a login withdraws the few failures that came before it. */
  clearOnLogin: z.boolean().default(true),
  /** Whether the bans are only listed, and never put into force. */
  dryRun: z.boolean().default(false),
});
export type BlockSettings = z.infer<typeof blockSettings>;

export const ruleOnWire = z.object({
  name: plainName,
  key: z.array(z.string()),
  where: z.string().optional(),
  prefix: z.object({ ipv4: z.int().min(0).max(32), ipv6: z.int().min(0).max(128) }),
  foldCase: z.boolean(),
  windowMs: z.number().positive(),
  everyMs: z.number().positive(),
  maxEvents: z.int().min(1).max(WINDOW_EVENTS_MAX),
  minHits: z.int().min(1).optional(),
  exact: z.boolean(),
  block: blockSettings.optional(),
  /** It stands in for `block` in a dry run, which a monitor of the first release would enforce. */
  dryRunBlock: blockSettings.optional(),
});
export type RuleOnWire = z.infer<typeof ruleOnWire>;

/** The part of a rule that monitors are told. */
export type MonitorRule = Omit<RuleOnWire, "dryRunBlock">;

export function toWire({ block, ...rule }: MonitorRule): RuleOnWire {
  return ruleOnWire.parse({ ...rule, [block?.dryRun ? "dryRunBlock" : "block"]: block });
}

/** Also fills in the settings that a rule from an earlier release lacks. */
export function fromWire(sent: RuleOnWire): MonitorRule {
  const { dryRunBlock, ...rule } = ruleOnWire.parse(sent);
  return dryRunBlock ? { ...rule, block: dryRunBlock } : rule;
}

export interface Rule extends MonitorRule {
  readonly block?: BlockSettings & { readonly share: boolean };
  readonly outbreak?: OutbreakSettings;
  readonly threshold: { count: number } | { percent: number };
  readonly goal: Omit<PlanOptions, "threshold" | "exact">;
}

const threshold = scalar.transform(
  checked((text): Rule["threshold"] => {
    const percent = Number(
      /^(\d+(?:\.\d+)?) ?%$/.exec(text)?.[1] ?? (/^0\.\d+$/.test(text) ? `${text}e2` : NaN),
    );
    if (percent > 0 && percent <= 100) return { percent };
    if (/^[1-9]\d*$/.test(text) && Number(text) <= MONITORS_MAX) return { count: Number(text) };
    throw new UsageError(
      `"${text}" is neither a number of monitors, such as 3, nor a share, such as 25%`,
    );
  }),
);

const key = listOf(z.string()).transform(
  checked((written) => {
    const fields = written.flatMap((text) => text.split(",")).map(canonicalText);
    checkSelection({ key: fields.length > 0 ? fields : [""] });
    return fields;
  }),
);

const where = z.string().transform(
  checked((text) => {
    // Setting up a sink also checks the values: a range, a port, a regular expression.
    const unused = () => {
      throw new Error("no record is read");
    };
    const consumer = { selection: { where: parseCondition(text) }, destination: unused };
    new EventSink({ format: "", fields: [], common: {} }, {}, [consumer]);
    return text;
  }),
);

const prefix = scalar.transform(
  checked(
    (text) =>
      readPrefix(text) ?? refuse("give an IPv4 length up to 32 and an IPv6 one up to 128: 24,48"),
  ),
);

const budget = scalar.transform(
  checked((text) => readBytes(text) || refuse("give a size such as 500kB or 2MiB")),
);

const block = z.preprocess(
  (value) => (typeof value === "object" ? value : { for: value }),
  z
    .strictObject({
      for: duration,
      private: z.boolean().default(false),
      any_evidence: z.boolean().default(false),
      share: z.boolean().default(false),
      blind: z.boolean().default(false),
      trust_logins: z
        .preprocess(
          (value) => (value === false ? null : value === true ? undefined : value),
          duration.nullish(),
        )
        .optional(),
      clear_on_login: z.boolean().default(true),
      dry_run: z.boolean().default(false),
    })
    .transform((written) => ({
      forMs: written.for,
      private: written.private,
      anyEvidence: written.any_evidence,
      trustLoginsMs: written.trust_logins === null ? 0 : (written.trust_logins ?? DEFAULT_TRUST_MS),
      clearOnLogin: written.clear_on_login,
      dryRun: written.dry_run,
      blind: written.blind,
      share: written.share,
    })),
);

const outbreak = z.preprocess(
  (value) => (value === true ? {} : value === false ? null : value),
  z
    .strictObject({
      field: z.string().default(USUAL_OUTBREAK.field),
      min: z.int().min(1).default(USUAL_OUTBREAK.min),
      growth: z.number().min(1).default(USUAL_OUTBREAK.growth),
      rises: z.int().min(1).default(USUAL_OUTBREAK.rises),
    })
    .nullable(),
);

function refuse(message: string): never {
  throw new UsageError(message);
}

const writtenRule = z
  .strictObject({
    name: plainName,
    key: key.default(DEFAULT_KEY),
    where: where.optional(),
    prefix: prefix.default(WHOLE_ADDRESS),
    fold_case: z.boolean().default(false),
    threshold: threshold.prefault(3),
    window: duration.prefault("1h"),
    every: duration.prefault("1m"),
    max_events: ruleOnWire.shape.maxEvents.default(2_000_000),
    min_hits: ruleOnWire.shape.minHits,
    exact: z.boolean().default(true),
    scheme: z.enum(SCHEMES).optional(),
    fp: z.number().gt(0).lt(1).optional(),
    bits_per_event: z.number().positive().optional(),
    budget: budget.optional(),
    trips: z.int().min(1).optional(),
    block: block.optional(),
    outbreak: outbreak.optional(),
  })
  .transform(
    checked((written): Rule => {
      const { scheme, fp, budget, trips, bits_per_event: bitsPerEvent, ...rest } = written;
      const {
        fold_case: foldCase,
        window: windowMs,
        every: everyMs,
        max_events: maxEvents,
        min_hits: minHits,
        ...same
      } = rest;
      const { key, exact, block } = same;
      const goal = { scheme, fp, budget, trips, bitsPerEvent };
      checkPlanOptions({ ...goal, threshold: 1 }, 1);

      if (scheme === "raw" && !exact)
        refuse("the raw scheme sends every event, so it cannot be blind");
      if (block && !key.includes("src_ip")) refuse("a rule that blocks needs src_ip in its key");
      if (block?.share && !exact) refuse("only an exact rule can share its bans");
      if (block && !exact && !block.blind)
        refuse(
          "a blind round can be wrong; to block on two in a row, add `blind: true` under `block`",
        );

      const { outbreak = exact ? usualOutbreakOf(key) : null } = same;
      if (outbreak && !exact) refuse("a blind rule cannot watch for outbreaks");
      if (outbreak && !key.includes(outbreak.field))
        refuse(`outbreaks are counted by ${outbreak.field}, which the key lacks`);
      return {
        ...same,
        foldCase,
        windowMs,
        everyMs,
        maxEvents,
        minHits,
        goal,
        outbreak: outbreak ?? undefined,
      };
    }),
  );

/** The `rules` of a configuration file. */
export const writtenRules = z
  .array(writtenRule)
  .min(1, "give at least one rule")
  .max(RULES_MAX)
  .superRefine((rules, context) => {
    rules.forEach(({ name }, index) => {
      if (rules.findIndex((other) => other.name === name) === index) return;
      context.addIssue({
        code: "custom",
        path: [index, "name"],
        message: `two rules are named ${name}`,
      });
    });
  });

export function thresholdOf({ threshold }: Rule, enrolled: number): number {
  if ("count" in threshold) return threshold.count;
  // The margin keeps a product that should be whole from being rounded up for its last digit.
  return Math.max(2, Math.ceil((threshold.percent * enrolled) / 100 - 1e-9));
}

export function selectionOf(rule: MonitorRule): Selection {
  const { key, prefix, foldCase } = rule;
  const where = rule.where === undefined ? undefined : parseCondition(rule.where);
  return {
    key,
    prefix,
    foldCase,
    where,
    needsEvidence: needsEvidence(rule),
    tracksLogins: rule.block !== undefined,
  };
}

function needsEvidence({ block }: MonitorRule): boolean {
  return block !== undefined && !block.anyEvidence;
}

/** A text that is equal for rules which make the same events of the same records. */
export function eventDefinitionOf(rule: MonitorRule): string {
  const definition =
    definitionOf({ ...rule, where: undefined }) + (needsEvidence(rule) ? " proven" : "");
  return `${definition} where ${rule.where?.trim() ?? "true"}`;
}

/** A text that all monitors of a round must agree on. One that differs is put out of the round. */
export function roundDefinitionOf(rule: MonitorRule): string {
  const { windowMs, minHits = 1 } = rule;
  return `${eventDefinitionOf(rule)} within ${windowMs}${minHits > 1 ? ` hits ${minHits}` : ""}`;
}
