// `widespread check-config` validates a coordinator's or a monitor's configuration file.
import { type Command, Option } from "commander";
import { InputError, UsageError } from "../../errors.js";
import { checkDataFolder } from "../../platform/writable-folder.js";
import { plural } from "../output/numbers.js";
import { say } from "../output/streams.js";

const MONITOR_ONLY_SETTINGS = ["files", "journal", "syslog", "actions", "private", "trace"];

export function addCheckConfig(program: Command): void {
  program
    .command("check-config")
    .description("check a configuration file, and point at the line of each mistake")
    .argument("[file]", "a coordinator's file, in YAML")
    .option("--config <file>", "the same, as the daemons take it")
    .option("--monitor", "it is a monitor's file")
    .addOption(
      new Option("--data <dir>", "also check that the daemon can write to this folder").env(
        "WIDESPREAD_DATA",
      ),
    )
    .addHelpText("after", "\nExample:\n  widespread check-config rules.yaml && widespread reload")
    .action(checkConfig);
}

async function checkConfig(
  file: string | undefined,
  flags: { config?: string; monitor?: boolean; data?: string },
): Promise<void> {
  const path = file ?? flags.config;
  if (path === undefined) throw new UsageError("name the file to check");

  const warnings = await (flags.monitor ? checkMonitorConfig(path) : checkCoordinatorConfig(path));
  for (const warning of warnings) say(`warning: ${path}: ${warning}`);
  if (flags.data !== undefined) checkDataFolder(flags.data);

  say(
    warnings.length === 0
      ? `${path} is fine.`
      : `${path} is valid, with ${plural(warnings.length, "warning")}.`,
  );
}

/** Returns the warnings. */
async function checkMonitorConfig(path: string): Promise<string[]> {
  const { readConfig } = await import("../../platform/config-file.js");
  const { monitorConfig } = await import("../../monitor/config.js");
  const { warningsAbout } = await import("../../fleet/rule-warnings.js");
  const config = readConfig(path, monitorConfig);

  const obstacles = config.actions.flatMap(({ action, isDryRun }) => {
    const obstacle = isDryRun ? undefined : action.obstacle?.();
    return obstacle === undefined ? [] : `${action.name} will fail: ${obstacle}`;
  });
  return [...obstacles, ...(config.private?.rules.flatMap(warningsAbout) ?? [])];
}

/** Returns the warnings. */
async function checkCoordinatorConfig(path: string): Promise<string[]> {
  const { readCoordinatorConfig } = await import("../../coordinator/config.js");
  const { warningsAbout } = await import("../../fleet/rule-warnings.js");
  try {
    return readCoordinatorConfig(path).rules.flatMap(warningsAbout);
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
