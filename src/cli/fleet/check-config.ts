// `widespread check-config` validates a coordinator's or a monitor's configuration file.
import type { Command } from "commander";
import { InputError, UsageError } from "../../errors.js";
import { say } from "../output/streams.js";

const MONITOR_ONLY_SETTINGS = ["files", "journal", "syslog", "actions", "private", "trace"];

export function addCheckConfig(program: Command): void {
  program
    .command("check-config")
    .description("check a configuration file, and point at the line of each mistake")
    .argument("[file]", "a coordinator's file, in YAML")
    .option("--config <file>", "the same, as the daemons take it")
    .option("--monitor", "it is a monitor's file")
    .addHelpText("after", "\nExample:\n  widespread check-config rules.yaml && widespread reload")
    .action(checkConfig);
}

async function checkConfig(
  file: string | undefined,
  flags: { config?: string; monitor?: boolean },
): Promise<void> {
  const path = file ?? flags.config;
  if (path === undefined) throw new UsageError("name the file to check");

  if (flags.monitor) await checkMonitorConfig(path);
  else await checkCoordinatorConfig(path);
  say(`${path} is fine.`);
}

async function checkMonitorConfig(path: string): Promise<void> {
  const { readConfig } = await import("../../platform/config-file.js");
  const { monitorConfig } = await import("../../monitor/config.js");
  readConfig(path, monitorConfig);
}

async function checkCoordinatorConfig(path: string): Promise<void> {
  const { readCoordinatorConfig } = await import("../../coordinator/config.js");
  try {
    readCoordinatorConfig(path);
  } catch (error) {
    const keys = await topLevelKeysOf(path);
    if (!keys.some((key) => MONITOR_ONLY_SETTINGS.includes(key))) throw error;
    throw new InputError(`${path} looks like a monitor's file; add --monitor`, { cause: error });
  }
}

/** Returns no keys for a file that cannot be read, or is not a YAML mapping. */
async function topLevelKeysOf(path: string): Promise<string[]> {
  const { readConfig } = await import("../../platform/config-file.js");
  const { z } = await import("zod");
  try {
    return Object.keys(readConfig(path, z.looseObject({})));
  } catch {
    return [];
  }
}
