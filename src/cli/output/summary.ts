// Formats the summary that `detect` prints on standard error: the round, and the skipped records.
import type { Input } from "../../detect/read-sources.js";
import { NOTES } from "../../ingest/notes.js";
import type { RoundStats } from "../../protocol/stats.js";
import { formatBytes, formatRate, plural } from "./numbers.js";

export function describeRound(found: number, stats: RoundStats, input: Input): string[] {
  const accuracy = stats.exact
    ? "exact"
    : `no misses; any other event passes with probability ${formatRate(stats.fpBound)} at most`;

  return [
    `${plural(found, "event")} at ${stats.threshold} or more of ${plural(stats.monitors, "monitor")}, ` +
      `from ${plural(stats.sightings, "sighting")} (${accuracy}).`,
    ...describeSkips(input),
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

export function describeSkips({ reports, excluded }: Input): string[] {
  const byUnit = new Map<string, number>();
  for (const { unit, notes } of reports) {
    for (const { kind, count } of notes) {
      if (NOTES[kind].skips) byUnit.set(unit, (byUnit.get(unit) ?? 0) + count);
    }
  }

  const skipped = [...byUnit].map(([unit, count]) => plural(count, unit)).join(" and ");
  const sentences = [
    ...(skipped ? [`${skipped} skipped; \`widespread explain FILE\` says why.`] : []),
    ...(excluded > 0 ? [`${plural(excluded, "sighting")} excluded by the allow-list.`] : []),
  ];
  return sentences.length > 0 ? [sentences.join(" ")] : [];
}
