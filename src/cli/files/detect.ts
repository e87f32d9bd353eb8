// `widespread detect` reads each monitor's files, runs one round in this process, and prints the
// findings.
import { type Command, Option } from "commander";
import { detectInFiles } from "../../detect/detect-files.js";
import { findSources } from "../../detect/find-sources.js";
import type { LocalOptions } from "../../detect/local-round.js";
import { UsageError } from "../../errors.js";
import { countOf } from "../../kernel/strings.js";
import { SCHEMES } from "../../protocol/plan.js";
import { parseNumber } from "../flags.js";
import { THRESHOLD_FLAG, addGoalFlags } from "../goal-flags.js";
import { OUTPUT_FORMS, type OutputForm, renderFindings } from "../output/findings.js";
import { ProgressBar } from "../output/progress.js";
import { checkWritable, print, say, writeFile } from "../output/streams.js";
import { describeRound } from "../output/summary.js";
import { checkUndamaged, describeWarnings } from "../output/warnings.js";
import { type ReadingFlags, addReadingFlags, inputOptionsOf } from "./reading-flags.js";
import { replay } from "./replay.js";

export interface DetectFlags extends Partial<LocalOptions>, ReadingFlags {
  readonly config?: string;
  readonly rule?: string;
  readonly window?: string;
  readonly every?: string;
  readonly output?: OutputForm;
  readonly stats?: string;
  readonly quiet?: boolean;
}

/** Runs a rule of the coordinator's file `config` over old logs. */
type RuleRunner = (paths: string[], config: string, flags: DetectFlags) => Promise<void>;

const EXAMPLES = `
Examples:
  widespread detect logs/ -w 3                        # the addresses that three or more saw
  widespread detect logs/ -w 3 --key src_ip,dst_port  # who scans which port
  widespread detect all.csv -w 3 --monitor-by host    # one file that holds many monitors
  widespread detect logs/ -w 3 --fp 0.001             # filters only: no event leaves a monitor
  widespread detect logs/ --config rules.yaml --rule scanners  # what a live rule would have done`;

/** `main.ts` leaves out `runRule` only if the command line has no --config. */
export function addDetect(program: Command, runRule?: RuleRunner): void {
  const command = program
    .command("detect")
    .description("find the events that at least w of the given monitors hold")
    .argument("<path...>", "each file or folder is a monitor; a lone folder stands for its entries")
    .option(...THRESHOLD_FLAG);

  addReadingFlags(command)
    .optionsGroup("Method (exact, unless a bound or a size is given without --exact):")
    .addOption(new Option("--scheme <name>", "the sieve by default").choices(SCHEMES));

  addGoalFlags(command)
    .option("--trips <n>", "the most trips that the sieve may take", parseNumber)
    .option("--exact", "confirm by name the events that pass the filter")
    .option("--seed <n>", "make the round repeatable", parseNumber)
    .option("--threads <n>", "the most threads to use", parseNumber)

    .optionsGroup("Replay, to see what a live rule would have found:")
    .option("--window <time>", "how long a sighting counts, such as 1d")
    .option("--every <time>", "the time between rounds, such as 1h")
    .option("--config <file>", "run a rule of this coordinator's file, in place of -w")
    .option("--rule <name>", "which rule, if the file has several")

    .optionsGroup("Output:")
    .addOption(
      new Option("--output <form>", "table at a terminal, else plain").choices(OUTPUT_FORMS),
    )
    .option("--stats <file>", "write the round's statistics there as JSON")
    .option("-q, --quiet", "no progress bar or summary; warnings still show")
    .addHelpText("after", EXAMPLES)
    .action((paths: string[], flags: DetectFlags) => {
      const { config, rule, threshold } = flags;
      if (config !== undefined && runRule) return runRule(paths, config, flags);
      if (rule !== undefined) throw new UsageError("--rule needs --config, with the rule's file");
      if (threshold === undefined)
        return command.error(`error: required option '${THRESHOLD_FLAG[0]}' not specified`);
      return detect(paths, { ...flags, threshold });
    });
}

export function formOf({ output }: DetectFlags): OutputForm {
  return output ?? (process.stdout.isTTY ? "table" : "plain");
}

export function checkStatsFile(path: string, isInput: (path: string) => boolean): void {
  checkWritable(path);
  if (isInput(path)) throw new UsageError(`--stats would overwrite the input ${path}`);
}

async function detect(paths: string[], flags: DetectFlags & LocalOptions): Promise<void> {
  const reading = await inputOptionsOf(flags);
  const sources = findSources(paths);
  const form = formOf(flags);
  if ((flags.window ?? flags.every) !== undefined) return replay(sources, reading, flags, form);

  if (flags.stats !== undefined) checkStatsFile(flags.stats, (path) => sources.includes(path));

  if (flags.scheme === "raw" && (flags.fp ?? flags.trips) !== undefined)
    say("warning: raw sends no filter, so --fp and --trips change nothing");

  const bar = new ProgressBar(!flags.quiet);
  const { input, holdings, stats } = await detectInFiles(sources.monitors, reading, flags, {
    onReading: bar.track("reading"),
    onCounting: bar.track("counting"),
    onRead: ({ reports }) => {
      bar.clear();
      describeWarnings(reports, sources.hidden).forEach(say);
    },
  }).finally(() => bar.clear());

  if (flags.stats !== undefined) writeFile(flags.stats, `${JSON.stringify(stats, null, 2)}\n`);

  try {
    await print(renderFindings(form, { ...input, holdings }));
    if (!flags.quiet) describeRound(countOf(holdings.events), stats, input).forEach(say);
  } finally {
    // Damage shows in the exit status even if the reader of our output has left.
    checkUndamaged(input.reports);
  }
}
