// `widespread plan` prints each scheme's filter size, false-positive bound and traffic for a fleet
// of a given size.
import { type Command, Option } from "commander";
import { DEFAULT_SHARE, type Forecast, forecastSchemes } from "../../lab/forecast.js";
import { checkPositive } from "../../platform/argument-checks.js";
import type { PlanOptions } from "../../protocol/plan-options.js";
import { parseNumber } from "../flags.js";
import { THRESHOLD_FLAG, addGoalFlags } from "../goal-flags.js";
import { formatBytes, formatCount, formatRate } from "../output/numbers.js";
import { ROW_FORMS, type RowForm, renderData, renderTable } from "../output/rows.js";
import { print, say } from "../output/streams.js";
import { EVENTS_HELP, type SizeList, parseSizes, sizesOf } from "./workload-flags.js";

interface Flags extends PlanOptions {
  readonly monitors?: number;
  readonly events: SizeList;
  readonly share: number;
  readonly eventBytes: number;
  readonly output: RowForm;
}

const EXAMPLES = `
Examples:
  widespread plan -a 200 -w 5 --events 20k                # what 200 servers would send
  widespread plan -a 10 -w 3 --events 100k-500k --fp 0.03 --share 0.2`;

export function addPlan(program: Command): void {
  const command = program
    .command("plan")
    .description("size a fleet: each scheme's filter, false-positive bound and traffic")
    .option("-a, --monitors <n>", "how many monitors there are", parseNumber)
    .requiredOption(...THRESHOLD_FLAG)
    .requiredOption("--events <sizes>", EVENTS_HELP, parseSizes);

  addGoalFlags(command)
    .option("--share <s>", "the share of sightings that are widespread", parseNumber, DEFAULT_SHARE)
    .option("--event-bytes <n>", "an event's length: 5 for IPv4, 17 for IPv6", parseNumber, 5)
    .addOption(new Option("--output <form>", "how to print it").choices(ROW_FORMS).default("table"))
    .addHelpText("after", EXAMPLES)
    .action(plan);
}

async function plan(flags: Flags): Promise<void> {
  checkPositive("--event-bytes", flags.eventBytes);
  const sizes = sizesOf(flags.events, flags.monitors).map((events) => ({
    events,
    bytes: Math.round(events * flags.eventBytes),
  }));
  const rows = forecastSchemes(sizes, flags, flags.share);
  if (flags.output !== "table")
    return print(
      renderData(
        flags.output,
        rows.map((row) => ({ ...row })),
      ),
    );

  const titles = ["SCHEME", "TRIPS", "CELLS (m)", "HASHES (k)", "FP BOUND", "TRAFFIC", "IF EXACT"];
  await print(
    renderTable(
      [
        titles,
        ...rows.map((row) =>
          "reason" in row ? [row.scheme, ...titles.slice(1).fill("-")] : cellsOf(row),
        ),
      ],
      1,
    ),
  );

  say(
    `Traffic is for one round, both ways, if ${formatRate(100 * flags.share)}% of sightings are widespread (--share).`,
  );
  for (const row of rows) if ("reason" in row) say(`No plan for ${row.scheme}: ${row.reason}.`);
}

function cellsOf({ scheme, trips, cells, hashes, fpBound, bytes, exactBytes }: Forecast): string[] {
  const filter = scheme === "raw" ? ["-", "-"] : [formatCount(BigInt(cells)), String(hashes)];
  return [
    scheme,
    String(trips),
    ...filter,
    formatRate(fpBound),
    formatBytes(bytes),
    formatBytes(exactBytes),
  ];
}
