// `widespread simulate` runs the real protocol on generated workloads, and prints measurements.
import { type Command, Option } from "commander";
import type { Estimate } from "../../lab/estimate.js";
import { forecastSchemes } from "../../lab/forecast.js";
import { type Measurement, simulate } from "../../lab/simulation.js";
import { DEFAULT_ZIPF, EVENT_BYTES } from "../../lab/workload.js";
import { REPETITIONS_MAX } from "../../limits.js";
import { checkWhole } from "../../platform/argument-checks.js";
import type { PlanOptions } from "../../protocol/plan-options.js";
import { SCHEMES, type Scheme } from "../../protocol/plan.js";
import { parseNumber } from "../flags.js";
import { THRESHOLD_FLAG, addGoalFlags } from "../goal-flags.js";
import { formatBytes, formatRate, plural } from "../output/numbers.js";
import { ProgressBar } from "../output/progress.js";
import { ROW_FORMS, type Row, type RowForm, renderData, renderTable } from "../output/rows.js";
import { print, say } from "../output/streams.js";
import { EVENTS_HELP, type SizeList, parseSizes, sizesOf } from "./workload-flags.js";

interface Flags extends PlanOptions {
  readonly monitors?: number;
  readonly events: SizeList;
  readonly zipf: number;
  readonly repetitions: number;
  readonly seed: number;
  readonly output: RowForm;
}

const EXAMPLES = `
Examples:
  widespread simulate -w 3 --fp 0.03
  widespread simulate -a 40 -w 8 --bits-per-event 10 --scheme ctfs --output csv`;

export function addSimulate(program: Command): void {
  const command = program
    .command("simulate")
    .description("run the real protocol on seeded Zipf workloads, and measure it")
    .option("-a, --monitors <n>", "how many monitors there are; 10 by default", parseNumber)
    .option(...THRESHOLD_FLAG, 3)
    .addOption(
      new Option("--events <sizes>", EVENTS_HELP)
        .argParser(parseSizes)
        .default([[10_000, 50_000]], "10k-50k"),
    )
    .option(
      "--zipf <s>",
      "an event is at f monitors with probability ∝ f^-s",
      parseNumber,
      DEFAULT_ZIPF,
    )
    .addOption(new Option("--scheme <name>", "only this one").choices(SCHEMES));

  addGoalFlags(command)
    .option("--trips <n>", "the most trips that the sieve may take", parseNumber)
    .option("--exact", "confirm by name the events that pass the filter", false)
    .option("--repetitions <n>", "how many workloads to run", parseNumber, 10)
    .option("--seed <n>", "the first workload's seed", parseNumber, 1)
    .addOption(new Option("--output <form>", "how to print it").choices(ROW_FORMS).default("table"))
    .addHelpText("after", EXAMPLES)
    .action(run);
}

async function run(flags: Flags): Promise<void> {
  const { threshold, fp, bitsPerEvent, budget, trips, exact, zipf, repetitions, seed } = flags;
  checkWhole("--repetitions", repetitions, 1, REPETITIONS_MAX);
  const sizes = sizesOf(flags.events, flags.monitors ?? (flags.events.length > 1 ? undefined : 10));

  const goal = { threshold, fp, bitsPerEvent, budget, trips, exact };
  const schemes = flags.scheme ? [flags.scheme] : feasibleSchemes(sizes, goal);
  const plans = schemes.map((scheme) =>
    scheme === "raw" ? { scheme, threshold } : { ...goal, scheme },
  );

  const bar = new ProgressBar(true);
  const onProgress = bar.track("simulating");
  let done = 0;
  let measurements;
  try {
    measurements = simulate({ sizes, zipf, repetitions, seed }, plans, () =>
      onProgress?.(++done, repetitions * plans.length),
    );
  } finally {
    bar.clear();
  }
  if (flags.output !== "table") return print(renderData(flags.output, measurements.map(rowOf)));

  const titles = ["SCHEME", "TRIPS", "MISSES", "FP BOUND", "AVERAGE FP", "WORST FP", "TRAFFIC"];
  await print(renderTable([titles, ...measurements.map(cellsOf)], 1));
  say(
    `Means of ${plural(repetitions, "workload")}, with 95% intervals. ${formatRate(100 * measurements[0].share)}% of sightings were widespread.`,
  );
}

function feasibleSchemes(sizes: readonly number[], goal: PlanOptions): Scheme[] {
  const rows = forecastSchemes(
    sizes.map((events) => ({ events, bytes: events * EVENT_BYTES })),
    goal,
    0,
  );
  for (const row of rows) if ("reason" in row) say(`No plan for ${row.scheme}: ${row.reason}.`);
  return SCHEMES.filter((scheme) =>
    rows.some((row) => row.scheme === scheme && !("reason" in row)),
  );
}

function rowOf({ stats, misses, averageFp, worstFp, bytes, share }: Measurement): Row {
  const { scheme, exact, monitors, threshold, sightings, trips, cells, hashes, fpBound } = stats;
  return {
    ...{
      scheme,
      exact,
      monitors,
      threshold,
      sightings,
      share,
      trips,
      cells,
      hashes,
      fpBound,
      misses,
    },
    ...{ averageFp: averageFp.mean, averageFpMargin: averageFp.margin },
    ...{ worstFp: worstFp.mean, worstFpMargin: worstFp.margin },
    ...{ bytes: bytes.mean, bytesMargin: bytes.margin },
  };
}

function cellsOf({ stats, misses, averageFp, worstFp, bytes }: Measurement): string[] {
  const spread = ({ mean, margin }: Estimate, format: (value: number) => string): string =>
    format(mean) + (margin ? ` ± ${format(margin)}` : "");
  const traffic = spread(bytes, (value) => formatBytes(Math.round(value)));
  return [
    stats.scheme,
    String(stats.trips),
    String(misses),
    formatRate(stats.fpBound),
    spread(averageFp, formatRate),
    spread(worstFp, formatRate),
    traffic,
  ];
}
