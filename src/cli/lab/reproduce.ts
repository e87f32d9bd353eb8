// `widespread reproduce` reruns the paper's experiments and ours, and writes figures and a report.
import { join } from "node:path";
import type { Command } from "commander";
import { InputError } from "../../errors.js";
import { readDataSets } from "../../lab/data-sets.js";
import { describeOurs } from "../../lab/report.js";
import { FULL_SCALE, QUICK_SCALE, reproduce } from "../../lab/reproduce.js";
import { MONITOR_EVENTS_MAX, REPETITIONS_MAX } from "../../limits.js";
import { checkWhole } from "../../platform/argument-checks.js";
import { parseNumber } from "../flags.js";
import { ProgressBar } from "../output/progress.js";
import { renderTable } from "../output/rows.js";
import { makeFolder, print, say, writeFile } from "../output/streams.js";

interface Flags {
  readonly out: string;
  readonly full?: boolean;
  readonly largest?: number;
  readonly repetitions?: number;
  readonly seed: number;
  readonly data?: string;
}

const EXAMPLES = `
Example:
  widespread reproduce --out figures     # then open figures/report.html`;

export function addReproduce(program: Command): void {
  program
    .command("reproduce")
    .description("redo the paper's experiments and ours, as SVG, CSV and one HTML report")
    .requiredOption("--out <dir>", "the folder to write to")
    .option("--full", "the paper's sizes and 100 repetitions, which takes hours")
    .option("--largest <n>", "the largest set's size; 50000 by default", parseNumber)
    .option("--repetitions <n>", "workloads for each point; 10 by default", parseNumber)
    .option("--seed <n>", "the first workload's seed", parseNumber, 1)
    .option("--data <dir>", "the folder of the real data sets; see docs/results.md")
    .addHelpText("after", EXAMPLES)
    .action(run);
}

async function run(flags: Flags): Promise<void> {
  const usual = flags.full ? FULL_SCALE : QUICK_SCALE;
  const { out, seed, largest = usual.largest, repetitions = usual.repetitions } = flags;
  checkWhole("--largest", largest, 1000, MONITOR_EVENTS_MAX);
  checkWhole("--repetitions", repetitions, 1, REPETITIONS_MAX);
  makeFolder(out);

  const dataSets = await readDataSets(
    flags.data ?? join(process.env.WIDESPREAD_SHARED ?? "../shared", "data"),
    seed,
  );
  if (dataSets.length === 0) {
    if (flags.data !== undefined)
      throw new InputError(`${flags.data}: none of the real data sets is there`);
    say(
      "warning: the real data sets were not found, so their panels are left out; --data names their folder",
    );
  }

  const bar = new ProgressBar(true);
  const save = (name: string, content: string): void => writeFile(join(out, name), content);
  const scale = { largest: 10 * Math.round(largest / 10), repetitions, seed };
  const claims = await reproduce(scale, dataSets, save, bar.track("reproducing")).finally(() =>
    bar.clear(),
  );

  const rows = claims.map((claim) => [
    claim.where,
    claim.what,
    String(claim.theirs),
    describeOurs(claim),
  ]);
  await print(renderTable([["WHERE", "WHAT", "STATED", "OURS"], ...rows], 2));
  say(`The figures, and why the numbers differ, are in ${join(out, "report.html")}.`);
}
