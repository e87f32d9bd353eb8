// Reads and checks a coordinator's configuration file. docs/configuration.md describes the
// settings.
import { createHash } from "node:crypto";
import * as z from "zod";
import { checkRange } from "../fleet/address-ranges.js";
import { writtenRules } from "../fleet/rule.js";
import { SECRET_BYTES_MIN, WEBHOOKS_MAX } from "../limits.js";
import { parseConfig, readSmallFile } from "../platform/config-file.js";
import { checked, duration, endpoint, listOf, plainName } from "../platform/setting-types.js";
import type { Topology } from "../traceback/core/topology.js";
import { readTopology } from "../traceback/topology-file.js";

const url = z.url({
  protocol: /^wss?$/,
  error: "give a URL such as wss://coordinator.example.org:7373",
});

/** No message about a credential quotes it. */
const credential = z
  .string("give a text, in quotes if it looks like a number")
  .regex(/^\P{Cc}*$/u, "it cannot have a line break or another control character");

const basicAuth = z.strictObject({
  username: credential.regex(/^[^:]*$/, "it cannot have a colon"),
  password: credential,
});

const webhook = z.strictObject({
  url: z
    .url({ protocol: /^https?$/, abort: true })
    .refine(
      (text) => !/^\w+:\/\/[^/?#]*@/.test(text),
      "a URL with a user name or password is not supported; give them under `basic_auth`",
    ),
  name: plainName.optional(),
  kind: z.enum(["json", "slack", "alertmanager"]).default("json"),
  secret: z.string().min(SECRET_BYTES_MIN).optional(),
  basic_auth: basicAuth.optional(),
  bearer_token: z
    .string("give a text, in quotes if it looks like a number")
    .regex(/^[!-~]+$/, "give only the token, in printable ASCII with no space or line break")
    .optional(),
  rules: listOf(z.string()).optional(),
});
export type Webhook = z.infer<typeof webhook>;

/**
 * The name under which a webhook's alerts are queued. With a `name`, waiting alerts follow the
 * webhook to a new URL. Without one it is a hash, because a URL may be a secret.
 */
export function receiverOf({ name, url, kind }: Webhook): string {
  return name ?? `hook-${createHash("sha256").update(`${kind} ${url}`).digest("hex").slice(0, 16)}`;
}

const nats = z.strictObject({
  servers: listOf(z.string().min(1)).default([]),
  name: z
    .string()
    .regex(/^[a-z][a-z\d]{0,31}$/, "give small letters and digits")
    .default("widespread"),
  replicas: z.int().min(1).max(5).optional(),
  credentials: z.string().optional(),
  ca: z.string().optional(),
  certificate: z.string().optional(),
  key: z.string().optional(),
});
export type NatsSettings = z.infer<typeof nats>;

const settings = z.strictObject({
  rules: writtenRules.prefault([{ name: "scanners" }]),
  allow: listOf(z.string().transform(checked(checkRange))).default([]),
  webhooks: z.array(webhook).max(WEBHOOKS_MAX).default([]),
  topology: z.string().min(1).optional(),
  retention: duration.prefault("14d"),
  patience: duration.prefault("10s"),

  listen: endpoint.prefault("0.0.0.0:7373"),
  http: endpoint.prefault("127.0.0.1:7374"),
  nats: nats.prefault({}),
  url: listOf(url).default([]),
  tls: z
    .union([z.boolean(), z.strictObject({ certificate: z.string(), key: z.string() })], {
      error: "give true, false, or the files of a `certificate` and its `key`",
    })
    .default(true),
});

export const coordinatorConfig = settings.superRefine(({ rules, webhooks }, context) => {
  webhooks.forEach((hook, index) => {
    const unknown = hook.rules?.find((name) => !rules.some((rule) => rule.name === name));
    if (webhooks.findIndex((other) => receiverOf(other) === receiverOf(hook)) < index) {
      context.addIssue({
        code: "custom",
        path: ["webhooks", index],
        message: "two webhooks have one name, or one URL and no name",
      });
    }
    if (hook.basic_auth && hook.bearer_token !== undefined) {
      context.addIssue({
        code: "custom",
        path: ["webhooks", index],
        message: "give `basic_auth` or `bearer_token`, and not both",
      });
    }
    const path = ["webhooks", index, "rules"];
    if (unknown)
      context.addIssue({ code: "custom", path, message: `there is no rule named ${unknown}` });
  });
});

/**
 * The text of the configuration and topology files. A cluster stores the text and not the parsed
 * settings, because the files' format is the one that stays the same across releases.
 */
export interface WrittenPolicy {
  readonly config: string;
  readonly topology?: string;
}

export type CoordinatorConfig = Omit<z.infer<typeof coordinatorConfig>, "topology"> & {
  readonly topology?: Topology;
  readonly written: WrittenPolicy;
};

/** The settings that all coordinators of a cluster share. */
export type Policy = Omit<CoordinatorConfig, "listen" | "http" | "url" | "tls" | "nats">;

export function readCoordinatorConfig(path: string | undefined): CoordinatorConfig {
  return parseCoordinatorConfig(
    path ?? "",
    path === undefined ? "{}" : readSmallFile(path),
    readSmallFile,
  );
}

export function policyOf({ config, topology = "" }: WrittenPolicy): Policy {
  return parseCoordinatorConfig("the cluster's configuration", config, () => topology);
}

export function isSamePolicy(...policies: [Policy, Policy]): boolean {
  const [a, b] = policies.map(({ rules, allow, webhooks, retention, patience, written }) =>
    JSON.stringify([rules, allow, webhooks, retention, patience, written.topology]),
  );
  return a === b;
}

function parseCoordinatorConfig(
  label: string,
  config: string,
  read: (path: string) => string,
): CoordinatorConfig {
  const { topology: path, ...rest } = parseConfig(label, config, coordinatorConfig);
  if (path === undefined) return { ...rest, written: { config } };
  const topology = read(path);
  return { ...rest, topology: readTopology(path, topology), written: { config, topology } };
}
