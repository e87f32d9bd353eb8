// `widespread detect --window --every` replays old logs through a sliding window, and prints a row
// for each round.
import type { Sources } from "../../detect/find-sources.js";
import { checkFields } from "../../detect/read-sources.js";
import { Replay } from "../../detect/replay.js";
import { UsageError } from "../../errors.js";
import { csvLine, escapeControls, escapeInJson } from "../../events/escapes.js";
import { describeOutbreak } from "../../fleet/outbreaks.js";
import type { ReadOptions } from "../../ingest/read-file.js";
import { readDuration } from "../../platform/quantities.js";
import type { OutputForm } from "../output/findings.js";
import { plural } from "../output/numbers.js";
import { ProgressBar } from "../output/progress.js";
import { renderTable } from "../output/rows.js";
import { print, say } from "../output/streams.js";
import { checkUndamaged, describeWarnings } from "../output/warnings.js";

export interface ReplayFlags {
  readonly threshold: number;
  readonly window?: string;
  readonly every?: string;
  readonly quiet?: boolean;
}

/** A live rule has no such settings, or they change nothing where rounds are counted directly. */
const UNSUPPORTED = [
  "minHits",
  "exclude",
  "stats",
  "scheme",
  "fp",
  "bitsPerEvent",
  "budget",
  "trips",
];

export async function replay(
  sources: Sources,
  reading: ReadOptions,
  flags: ReplayFlags,
  form: OutputForm,
): Promise<void> {
  const [windowMs, everyMs] = [flags.window, flags.every].map((text = "") => readDuration(text));
  if (!(windowMs >= 1000 && everyMs >= 1000))
    throw new UsageError("a replay needs both --window and --every, such as 1d and 1h");
  const extra = UNSUPPORTED.find((name) => name in flags)?.replace(
    /[A-Z]/g,
    (letter) => `-${letter.toLowerCase()}`,
  );
  if (extra) throw new UsageError(`--${extra} does not go with --window`);

  const run = new Replay(reading, { threshold: flags.threshold, windowMs, everyMs });
  const bar = new ProgressBar(!flags.quiet);
  const onProgress = bar.track("reading");
  const total = sources.monitors.reduce((sum, { bytes }) => sum + bytes, 0);
  let done = 0;
  await run
    .read(sources.monitors, (bytes) => onProgress?.((done += bytes), total))
    .finally(() => bar.clear());
  checkFields(run.reports, { ...reading, since: 0 });
  describeWarnings(run.reports, sources.hidden).forEach(say);

  const rounds = Array.from(run.rounds(), (round) => ({
    ...round,
    time: new Date(round.time).toISOString(),
  }));
  const titles = ["time", "sightings", "findings", "persistent", "outbreaks"];
  const rows = rounds.map(({ time, sightings, findings, persistent, outbreaks }) => [
    time,
    ...[sightings, findings, persistent].map(String),
    outbreaks.map(describeOutbreak).join("; "),
  ]);
  // A table for people shows only the first round of an empty stretch.
  const isNews = (_: unknown, i: number): boolean =>
    i === 0 || rounds[i].sightings + rounds[i - 1].sightings > 0;
  if (form === "table")
    await print(renderTable([titles.map((title) => title.toUpperCase()), ...rows.filter(isNews)]));
  if (form === "csv") await print([titles, ...rows].map(csvLine));
  if (form === "plain") await print(rows.map((row) => `${escapeControls(row.join("\t"))}\n`));
  if (form === "jsonl")
    await print(rounds.map((round) => `${escapeInJson(JSON.stringify(round))}\n`));

  const outbreaks = rounds.flatMap((round) => round.outbreaks).length;
  const skipped = run.reports.reduce(
    (sum, { records, events }) => sum + Math.max(0, records - events),
    0,
  );
  if (!flags.quiet)
    say(
      `${plural(rounds.length, "round")}, ${plural(outbreaks, "outbreak")}; ${plural(skipped, "line")} gave no event.`,
    );
  checkUndamaged(run.reports);
}
