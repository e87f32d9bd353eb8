// `widespread detect`
import { type Command, Option } from "commander";
import { detectInFiles } from "../detect/in-files.js";
import type { FileNote } from "../detect/read-share.js";
import type { LocalOptions } from "../detect/round.js";
import { findSources } from "../detect/sources.js";
import { UsageError } from "../errors.js";
import { checkEncoding } from "../ingest/encoding.js";
import { LIST_FORMATS } from "../ingest/formats/list.js";
import type { ReadOptions } from "../ingest/read-file.js";
import { WHOLE_ADDRESS } from "../kernel/list.js";
import { countOf } from "../kernel/strings.js";
import { SCHEMES } from "../protocol/plan.js";
import { parseBytes, parseNumber, parsePrefix } from "./flags.js";
import { OUTPUT_FORMS, type OutputForm, renderFindings } from "./output/findings.js";
import { ProgressBar } from "./output/progress.js";
import { checkWritable, print, say, writeJson } from "./output/streams.js";
import { describeRound, describeWarnings } from "./output/summary.js";

interface Flags extends LocalOptions, Partial<ReadOptions> {
  readonly output?: OutputForm;
  readonly stats?: string;
  readonly quiet?: boolean;
}

const EXAMPLES = `
Examples:
  widespread detect lists/ -w 3                  what three or more of the lists share
  widespread detect a.txt b.txt - -w 2 < c.txt   standard input is a third monitor
  widespread detect lists/ -w 3 --prefix 24      networks instead of addresses
  widespread detect lists/ -w 3 --fp 0.001       filters only: no event leaves a monitor`;

export function addDetect(program: Command): void {
  program
    .command("detect")
    .description("find the events that at least w of the given monitors hold")
    .argument("<path...>", "each file or folder is a monitor; a lone folder stands for its entries")
    .requiredOption("-w, --threshold <n>", "how many monitors must hold an event", parseNumber)

    .optionsGroup("Reading:")
    .addOption(new Option("--format <name>", "how to read lines").choices(LIST_FORMATS))
    .option(
      "--prefix <bits>",
      "widen addresses to networks: 24, or 24,48 for IPv6 too",
      parsePrefix,
    )
    .option("--encoding <name>", "the code page of text that is not Unicode")

    .optionsGroup("Method (exact, unless a bound or a size is given without --exact):")
    .addOption(new Option("--scheme <name>", "the sieve by default").choices(SCHEMES))
    .option("--fp <e>", "bound on each event's chance of passing wrongly", parseNumber)
    .option("--bits-per-event <z>", "filter size, per event of the largest monitor", parseNumber)
    .option("--budget <bytes>", "traffic for the filters, both ways, such as 2MB", parseBytes)
    .option("--trips <n>", "the most trips that the sieve may take", parseNumber)
    .option("--exact", "confirm by name the events that pass the filter")
    .option("--seed <n>", "make the round repeatable", parseNumber)
    .option("--threads <n>", "the most threads to use", parseNumber)

    .optionsGroup("Output:")
    .addOption(
      new Option("--output <form>", "table at a terminal, else plain").choices(OUTPUT_FORMS),
    )
    .option("--stats <file>", "write the round's statistics there as JSON")
    .option("-q, --quiet", "no progress bar or summary; warnings still show")
    .addHelpText("after", EXAMPLES)
    .action(detect);
}

async function detect(paths: string[], flags: Flags): Promise<void> {
  const { format = "list", prefix = WHOLE_ADDRESS, encoding } = flags;
  if (encoding !== undefined) checkEncoding(encoding);
  if (format === "text" && flags.prefix) {
    throw new UsageError("--prefix needs addresses, and --format text reads none");
  }

  const sources = findSources(paths);
  if (flags.stats !== undefined) {
    if (sources.includes(flags.stats))
      throw new UsageError(`--stats would overwrite the input ${flags.stats}`);
    checkWritable(flags.stats);
  }

  const bar = new ProgressBar(!flags.quiet);
  let notes: FileNote[] = [];
  const { holdings, stats } = await detectInFiles(
    sources.monitors,
    { format, prefix, encoding },
    flags,
    {
      onReading: bar.track("reading"),
      onCounting: bar.track("counting"),
      onRead: (found) => {
        notes = found;
        bar.clear();
        describeWarnings(notes, sources.hidden).forEach(say);
      },
    },
  ).finally(() => bar.clear());

  if (flags.stats !== undefined) writeJson(flags.stats, stats);

  const form = flags.output ?? (process.stdout.isTTY ? "table" : "plain");
  const monitors = sources.monitors.map((monitor) => monitor.name);
  await print(renderFindings(form, { holdings, monitors, field: "line" }));
  if (!flags.quiet) describeRound(countOf(holdings.events), stats, notes).forEach(say);
}
