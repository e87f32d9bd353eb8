// Formats the warnings about input files, such as skipped records and damaged files.
import { InputError } from "../../errors.js";
import { quote } from "../../events/text.js";
import { NOTES, type Note, type NoteKind } from "../../ingest/notes.js";
import type { FileReport } from "../../ingest/report.js";
import { formatCount, plural } from "./numbers.js";

/** Past this many files with the same kind of trouble, the rest are summed up in one line. */
const FILES_SHOWN_MAX = 5;

/** A network that is all of a cell. */
const NETWORK = /(^|[\s",;|])(\d+(\.\d+){3}|[\da-f:]+::)\/\d+($|[\s",;|])/i;

export function describeWarnings(
  reports: readonly FileReport[],
  hidden: readonly string[],
): string[] {
  const warned = (Object.keys(NOTES) as NoteKind[]).filter((kind) => NOTES[kind].warns);
  const groups = warned.map((kind) =>
    reports.flatMap((report) =>
      report.notes.filter((note) => note.kind === kind).map((note) => describeNote(report, note)),
    ),
  );
  groups.push(reports.flatMap((report) => describeSilence(report) ?? []));

  const lines = groups.flatMap((group) => {
    const more = group.length - FILES_SHOWN_MAX;
    return more > 1
      ? [...group.slice(0, FILES_SHOWN_MAX), `likewise in ${plural(more, "more file")}`]
      : group;
  });
  if (hidden.length > 0) {
    const others = hidden.length > 1 ? ` and ${formatCount(hidden.length - 1)} more` : "";
    lines.push(`${hidden[0]}${others} passed over as hidden; name a hidden file to have it read`);
  }
  return lines.map((line) => `warning: ${line}`);
}

/** A record by its number and its text. */
export function citeRecord({ unit }: FileReport, { line, example }: Note): string {
  return line > 0 ? `${unit} ${line} (${quote(example)})` : quote(example);
}

function describeNote(report: FileReport, note: Note): string {
  const { skips, says } = NOTES[note.kind];
  const others = note.count > 1 ? ` and ${plural(note.count - 1, `more ${report.unit}`)}` : "";
  const isRange =
    note.kind === "invalidAddress" && report.format !== "list" && NETWORK.test(note.example);
  const hint = isRange ? "; a range is read only from a list, with one on each line" : "";
  return `${report.label}: ${citeRecord(report, note)}${others}${skips ? " skipped" : ""}: ${says}${hint}`;
}

/** A file that gives nothing casts no votes, which is a silent miss unless somebody says so. */
export function describeSilence(report: FileReport): string | undefined {
  const { label, unit, records, events, notes, needsKey, damage } = report;
  if (needsKey)
    return `${label}: it is a table with no obvious key, so it gives no events; choose one with --key`;
  if (events > 0 || damage) return undefined;

  const skips = notes.filter((note) => NOTES[note.kind].skips);
  if (skips.length === 0) {
    return report.format === "list"
      ? undefined
      : `${label}: it holds no ${unit === "packet" ? "packets" : "records"}, so no addresses`;
  }

  // Other programs' lines are the cause only if there are no others.
  const weight = ({ kind, count }: Note): number => (kind === "unrelated" ? 0 : count);
  const { kind } = skips.reduce((most, note) => (weight(note) > weight(most) ? note : most));
  const lacksAddresses = kind === "unrelated" || kind === "notIp" || kind === "unknownLink";
  const start = lacksAddresses ? "it holds no addresses that can be read" : "it gives no events";
  return `${label}: ${start}, from ${plural(records, unit)}; the likely cause: ${NOTES[kind].says}`;
}

/** Throws if any file could be read only in part. */
export function checkUndamaged(reports: readonly FileReport[]): void {
  const damaged = reports.filter((report) => report.damage !== undefined);
  if (damaged.length === 0) return;

  const lines = damaged.slice(0, FILES_SHOWN_MAX).map(({ label, damage = "", records, unit }) => {
    return `${label}: ${damage}; ${plural(records, unit)} could be read`;
  });
  const more = damaged.length - lines.length;
  throw new InputError(
    `${lines.join(". ")}${more > 0 ? `. Likewise ${plural(more, "more file")}` : ""}, so the results may lack events`,
  );
}
