// The flags that say what a round should find and may cost, which several commands share.
import type { Command } from "commander";
import { parseBytes, parseNumber } from "./flags.js";

export const THRESHOLD_FLAG = [
  "-w, --threshold <n>",
  "how many monitors must hold an event",
  parseNumber,
] as const;

export function addGoalFlags(command: Command): Command {
  return command
    .option("--fp <e>", "bound on each event's chance of passing wrongly", parseNumber)
    .option("--bits-per-event <z>", "filter size, per event of the largest monitor", parseNumber)
    .option("--budget <bytes>", "traffic for the filters, both ways, such as 2MB", parseBytes);
}
