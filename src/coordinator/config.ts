// A coordinator's configuration file. docs/configuration.md describes it.
import { z } from "zod";
import { readConfig } from "../link/config-file.js";
import { writtenRules } from "../link/rule.js";
import { duration, endpoint, listOf } from "../link/setting-types.js";

const url = z.url({
  protocol: /^wss?$/,
  error: "give a URL such as wss://coordinator.example.org:7373",
});

export const coordinatorConfig = z.strictObject({
  rules: writtenRules.prefault([{ name: "scanners" }]),
  retention: duration.prefault("14d"),
  patience: duration.prefault("10s"),

  listen: endpoint.prefault("0.0.0.0:7373"),
  http: endpoint.prefault("127.0.0.1:7374"),
  url: listOf(url).default([]),
  tls: z
    .union([z.boolean(), z.strictObject({ certificate: z.string(), key: z.string() })], {
      error: "give true, false, or the files of a `certificate` and its `key`",
    })
    .default(true),
});

export type CoordinatorConfig = z.infer<typeof coordinatorConfig>;

export function readCoordinatorConfig(path: string | undefined): CoordinatorConfig {
  return path === undefined ? coordinatorConfig.parse({}) : readConfig(path, coordinatorConfig);
}
