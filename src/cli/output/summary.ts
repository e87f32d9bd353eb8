// What people are told about a run, on standard error.
import type { FileNote } from "../../detect/read-share.js";
import { quote } from "../../events/text.js";
import { NOTES, type NoteKind } from "../../ingest/notes.js";
import { labelOf } from "../../ingest/read-file.js";
import type { RoundStats } from "../../protocol/stats.js";
import { formatBytes, formatCount, plural } from "./numbers.js";

/** Past this many files with the same kind of note, the rest are summed up in one line. */
const FILES_SHOWN_MAX = 5;

export function describeWarnings(notes: readonly FileNote[], hidden: readonly string[]): string[] {
  const lines = (Object.keys(NOTES) as NoteKind[]).flatMap((kind) => {
    const { skips, says } = NOTES[kind];
    const verb = skips ? " skipped" : "";
    const alike = notes.filter((note) => note.kind === kind);

    const shown = alike.slice(0, FILES_SHOWN_MAX).map(({ path, line, count, example }) => {
      const others = count > 1 ? ` and ${plural(count - 1, "more line")}` : "";
      return `${labelOf(path)}: line ${line} (${quote(example)})${others}${verb}: ${says}`;
    });
    const rest = alike.slice(FILES_SHOWN_MAX);
    if (rest.length === 0) return shown;
    return [
      ...shown,
      `likewise ${plural(linesIn(rest), "line")} in ${plural(rest.length, "more file")}`,
    ];
  });

  if (hidden.length > 0) {
    const others = hidden.length > 1 ? ` and ${formatCount(hidden.length - 1)} more` : "";
    lines.push(`${hidden[0]}${others} passed over as hidden; name a hidden file to have it read`);
  }
  return lines.map((line) => `warning: ${line}`);
}

export function describeRound(
  found: number,
  stats: RoundStats,
  notes: readonly FileNote[],
): string[] {
  const skipped = linesIn(notes.filter((note) => NOTES[note.kind].skips));
  const accuracy = stats.exact
    ? "exact"
    : `no misses; any other event passes with probability ${Number(stats.fpBound.toPrecision(2))} at most`;

  return [
    `${plural(found, "event")} at ${stats.threshold} or more of ${plural(stats.monitors, "monitor")}, ` +
      `from ${plural(stats.sightings, "sighting")} (${accuracy}).` +
      (skipped > 0 ? ` ${plural(skipped, "line")} skipped.` : ""),
    describeTraffic(stats),
  ];
}

function describeTraffic(stats: RoundStats): string {
  const bytes = stats.bytesUp + stats.bytesDown;
  if (stats.scheme === "raw") return `${formatBytes(bytes)} crossed the wire, as raw events.`;

  const names = stats.steps.find(({ step }) => step === "names");
  const forNames = names
    ? `, ${formatBytes(names.bytesUp + names.bytesDown)} to confirm names`
    : "";
  return (
    `${formatBytes(bytes)} crossed the wire (${stats.scheme}, ${plural(stats.trips, "trip")}${forNames}). ` +
    `Sending the raw events would take ${formatBytes(stats.rawBytes)}, ${compare(stats.rawBytes / bytes)}.`
  );
}

function compare(ratio: number): string {
  if (ratio >= 1.1) return `${ratio.toFixed(1)} times as much`;
  return ratio > 0.9 ? "about the same" : "which is less";
}

function linesIn(notes: readonly FileNote[]): number {
  return notes.reduce((total, note) => total + note.count, 0);
}
