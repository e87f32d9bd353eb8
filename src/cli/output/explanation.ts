// Formats the output of `explain`: how each file was recognized and read.
import type { Input } from "../../detect/read-sources.js";
import { escapeControls } from "../../events/escapes.js";
import { fieldsOf } from "../../events/text.js";
import { NOTES } from "../../ingest/notes.js";
import type { FileReport } from "../../ingest/report.js";
import { countOf, sliceStrings } from "../../kernel/strings.js";
import { formatCount, plural } from "./numbers.js";
import { citeRecord, describeSilence } from "./warnings.js";

const SAMPLES = 5;
const MONITORS_SHOWN_MAX = 20;
const LABEL_WIDTH = 10;
const WIDTH = 100;

export function describeInput(input: Input, hasMonitors: boolean): string[] {
  const { reports, sets, monitors, fields, excluded } = input;
  const distinct = sets.reduce((total, set) => total + countOf(set), 0);
  const samples = sets.flatMap((set) => fieldsOf(sliceStrings(set, 0, SAMPLES))).slice(0, SAMPLES);
  const sizes = monitors.map((name, i) => `${name} (${formatCount(countOf(sets[i]))})`);
  const shown =
    sizes.length > MONITORS_SHOWN_MAX ? [...sizes.slice(0, MONITORS_SHOWN_MAX), "…"] : sizes;

  const events = [
    ...section("Key", [fields.join(", ")]),
    ...section("Monitors", hasMonitors ? [formatCount(monitors.length), ...wrap(shown)] : []),
    ...section("Events", [
      `${formatCount(distinct)} distinct${samples.length > 0 ? ", such as:" : ""}`,
      ...samples.map((values) => values.join("  ")),
    ]),
    ...section("Excluded", excluded > 0 ? [plural(excluded, "sighting")] : []),
  ];
  const isRead = reports.some((report) => !report.needsKey);
  return [...reports.flatMap(describeFile), ...(isRead ? events : [])].map(escapeControls);
}

function describeFile(report: FileReport): string[] {
  const { label, format, layers, common, fields, records, events, unit, notes, needsKey } = report;
  const describe = (skips: boolean): string[] =>
    notes
      .filter((note) => NOTES[note.kind].skips === skips)
      .flatMap((note) => [
        `${plural(note.count, unit)}: ${NOTES[note.kind].says}`,
        `  such as ${citeRecord(report, note)}`,
      ]);
  const silence = describeSilence(report)?.slice(label.length + 2);

  return [
    ...section("File", [label]),
    ...section("Format", [[format, ...layers.toReversed()].join(" in ")]),
    ...section(
      "Common",
      wrap(common.map(([name, own]) => (name === own ? name : `${name} (${own})`))),
    ),
    ...section("Fields", wrap(fields)),
    ...section(
      "Read",
      needsKey ? [] : [`${plural(records, unit)}, of which ${formatCount(events)} gave an event`],
    ),
    ...section("Skipped", describe(true)),
    ...section("Doubtful", describe(false)),
    ...section("Warning", silence ? [silence] : []),
  ];
}

function section(title: string, lines: readonly string[]): string[] {
  return lines.map((line, i) => (i === 0 ? `${title}:` : "").padEnd(LABEL_WIDTH) + line);
}

/** A list with commas, in as many lines as it takes. */
function wrap(items: readonly string[]): string[] {
  const lines: string[] = [];
  items.forEach((item, i) => {
    const word = i < items.length - 1 ? `${item},` : item;
    const fits = i > 0 && LABEL_WIDTH + lines[lines.length - 1].length + word.length < WIDTH;
    if (fits) lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  });
  return lines;
}
