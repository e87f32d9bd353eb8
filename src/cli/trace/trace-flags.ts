// The flags that the subcommands of `widespread trace` share.
import { type Command, InvalidArgumentError, Option } from "commander";
import { readDuration } from "../../platform/quantities.js";
import { DEFAULT_SKEW_MS } from "../../traceback/core/stm.js";
import { type DataFlags, addDataFlag } from "../fleet/daemon.js";

export interface TraceFlags extends DataFlags {
  readonly at: string;
  readonly skew: number;
  readonly output: "text" | "json" | "dot" | "svg";
}

export function addTraceFlags(command: Command): Command {
  return addDataFlag(command)
    .addOption(durationOption("--skew <time>", "how far the clocks may be apart", DEFAULT_SKEW_MS))
    .addOption(
      new Option("--output <form>").choices(["text", "json", "dot", "svg"]).default("text"),
    );
}

export function durationOption(flag: string, description: string, ms: number): Option {
  return new Option(flag, description).default(ms, `${ms / 1000}s`).argParser((text) => {
    if (Number.isNaN(readDuration(text)))
      throw new InvalidArgumentError("Give a number with its unit, such as 0s, 0.5s or 2m.");
    return readDuration(text);
  });
}
