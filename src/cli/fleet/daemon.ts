// What the commands of a live fleet share: the --data flag, and the daemons' logging, heap setting
// and stop signal.
import { homedir } from "node:os";
import { join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { type Command, Option } from "commander";
import { escapeInJson } from "../../events/escapes.js";
import type { Log } from "../../platform/log.js";

export interface DataFlags {
  readonly data: string;
}

export function addDataFlag(
  command: Command,
  description = "the folder of the running coordinator",
): Command {
  const state = process.env.XDG_STATE_HOME ?? join(homedir(), ".local", "state");
  const option = new Option("--data <dir>", description).env("WIDESPREAD_DATA");
  return command.addOption(option.default(join(state, "widespread"), "~/.local/state/widespread"));
}

/** By default V8 lets garbage grow to several times the live data, which looks like a leak. */
export function keepHeapSmall(): void {
  setFlagsFromString("--heap-growing-percent=30");
}

/** JSON Lines on standard error. */
export async function openLog(): Promise<Log> {
  const { pino } = await import("pino");
  const options = {
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level: string) => ({ level }) },
  };
  const log: Log = pino(options, {
    write: (line) => process.stderr.write(`${escapeInJson(line.trimEnd())}\n`),
  });
  return log;
}

/** A second signal ends the process at once, as it would have without this. */
export function stopSignal(): Promise<void> {
  return new Promise((resolve) => {
    const stop = (): void => {
      process.off("SIGTERM", stop).off("SIGINT", stop);
      resolve();
    };
    process.on("SIGTERM", stop).on("SIGINT", stop);
  });
}
