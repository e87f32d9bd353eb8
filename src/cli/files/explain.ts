// `widespread explain` shows how files are read: their format, fields and events, and what is
// skipped.
import type { Command } from "commander";
import { findSources } from "../../detect/find-sources.js";
import { checkFields, readSources } from "../../detect/read-sources.js";
import { WorkerPool } from "../../detect/worker-pool.js";
import { UsageError } from "../../errors.js";
import { describeInput } from "../output/explanation.js";
import { ProgressBar } from "../output/progress.js";
import { print } from "../output/streams.js";
import { checkUndamaged } from "../output/warnings.js";
import { type ReadingFlags, addReadingFlags, inputOptionsOf } from "./reading-flags.js";

const EXAMPLES = `
Examples:
  widespread explain /var/log/auth.log
  widespread explain conn.log --key src_ip,dst_port --where "proto = tcp"`;

export function addExplain(program: Command): void {
  const command = program
    .command("explain")
    .description("show how a file is read: its format, fields and events, and what is skipped")
    .argument("<file>", "a log, capture, table or list; - is standard input");
  addReadingFlags(command).addHelpText("after", EXAMPLES).action(explain);
}

async function explain(path: string, flags: ReadingFlags): Promise<void> {
  const options = await inputOptionsOf(flags);
  const sources = findSources([path]).monitors;
  if (sources.length !== 1 || sources[0].files[0] !== path) {
    throw new UsageError(`${path} is a folder; name one of its files`);
  }

  // Under a fixed key, the same events are the samples every time.
  const bar = new ProgressBar(true);
  const job = { sources, options, key: [0n, 0n] as const };
  const input = await readSources(new WorkerPool(1), job, bar.track("reading")).finally(() =>
    bar.clear(),
  );

  await print(describeInput(input, options.monitorBy !== undefined).map((line) => `${line}\n`));
  checkFields(
    input.reports.filter((report) => !report.needsKey),
    options,
  );
  checkUndamaged(input.reports);
}
