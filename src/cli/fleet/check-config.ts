// `widespread check-config` and `reload`
import type { Command } from "commander";
import { Client } from "../../coordinator/api/client.js";
import { InputError, UsageError } from "../../errors.js";
import { say } from "../output/streams.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

export function addCheckConfig(program: Command): void {
  program
    .command("check-config")
    .description("check a configuration file, and point at the line of each mistake")
    .argument("[file]", "a coordinator's file, in YAML")
    .option("--config <file>", "the same, as the daemons take it")
    .option("--monitor", "it is a monitor's file")
    .addHelpText("after", "\nExample:\n  widespread check-config rules.yaml && widespread reload")
    .action(checkConfig);

  addDataFlag(program.command("reload"))
    .description("have the coordinator read its file again; if that is bad, the old rules stay")
    .addHelpText("after", "\nExample:\n  widespread reload")
    .action(reload);
}

async function checkConfig(
  file: string | undefined,
  flags: { config?: string; monitor?: boolean },
): Promise<void> {
  const path = file ?? flags.config;
  if (path === undefined) throw new UsageError("name the file to check");

  const { readConfig } = await import("../../platform/config-file.js");
  const { monitorConfig } = await import("../../monitor/config.js");
  const { readCoordinatorConfig } = await import("../../coordinator/config.js");
  if (flags.monitor) readConfig(path, monitorConfig);
  else {
    try {
      readCoordinatorConfig(path);
    } catch (error) {
      const isMonitors = /no setting "(files|journal|syslog|actions|private|trace)"/.test(
        String(error),
      );
      throw isMonitors
        ? new InputError(`${path} looks like a monitor's file; add --monitor`)
        : error;
    }
  }
  say(`${path} is fine.`);
}

async function reload({ data }: DataFlags): Promise<void> {
  const { rules } = await new Client(data).call<{ rules: string[] }>("POST", "/reload");
  say(`The rules are now: ${rules.join(", ")}.`);
}
