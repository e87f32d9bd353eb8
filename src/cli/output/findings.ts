// Findings as a table, plain lines, CSV or JSON Lines. Strangers wrote the events: they stay text.
import { escapeControls, escapeInJson, textsOf } from "../../events/text.js";
import { type Strings, countOf, printEvents, sliceStrings } from "../../kernel/strings.js";
import { type Holdings, holdersOf } from "../../kernel/tally.js";

export const OUTPUT_FORMS = ["table", "plain", "csv", "jsonl"] as const;

export type OutputForm = (typeof OUTPUT_FORMS)[number];

export interface Results {
  readonly holdings: Holdings;
  /** The monitors' names, by slot. */
  readonly monitors: readonly string[];
  /** The name of the field that events are made of. */
  readonly field: string;
}

type Row = (event: string, holders: readonly string[]) => string;

const BATCH_EVENTS = 2 ** 13;
const TABLE_EVENT_WIDTH_MAX = 48;
const TABLE_NAMES_MAX = 5;

/** The output, piece by piece. */
export function renderFindings(form: OutputForm, results: Results): Iterable<string | Uint8Array> {
  switch (form) {
    case "plain":
      return renderPlain(results.holdings.events);
    case "table":
      return renderTable(results);
    case "csv":
      return renderRows(results, csvLine([results.field, "count", "monitors"]), (event, holders) =>
        csvLine([event, String(holders.length), holders.join(";")]),
      );
    case "jsonl":
      return renderRows(results, "", (event, monitors) => {
        return `${escapeInJson(JSON.stringify({ event: { [results.field]: event }, monitors }))}\n`;
      });
  }
}

function* batchesOf(events: Strings): Generator<[first: number, batch: Strings]> {
  for (let first = 0; first < countOf(events); first += BATCH_EVENTS) {
    yield [first, sliceStrings(events, first, first + BATCH_EVENTS)];
  }
}

function* renderPlain(events: Strings): Generator<string | Uint8Array> {
  for (const [, batch] of batchesOf(events)) {
    const { bytes } = printEvents(batch);
    const isHarmless = !/[^\t\n -~]/.test(Buffer.from(bytes.buffer).toString("latin1"));
    yield isHarmless
      ? bytes
      : textsOf(batch)
          .map((event) => `${escapeControls(event)}\n`)
          .join("");
  }
}

function* renderRows({ holdings, monitors }: Results, header: string, row: Row): Generator<string> {
  if (header) yield header;
  for (const [first, batch] of batchesOf(holdings.events)) {
    const namesOf = (i: number): string[] =>
      holdersOf(holdings, first + i).map((slot) => monitors[slot]);
    yield textsOf(batch)
      .map((event, i) => row(event, namesOf(i)))
      .join("");
  }
}

function renderTable(results: Results): Iterable<string> {
  const { events } = results.holdings;
  if (countOf(events) === 0) return [];

  const show = (event: string): string => escapeControls(event).replaceAll("\t", "  ");
  const widest = textsOf(sliceStrings(events, 0, BATCH_EVENTS)).reduce(
    (width, event) => Math.max(width, show(event).length),
    "EVENT".length,
  );
  const line = (event: string, count: string, names: string): string =>
    `${event.padEnd(Math.min(widest, TABLE_EVENT_WIDTH_MAX))}  ${count.padStart(5)}  ${names}\n`;

  return renderRows(results, line("EVENT", "COUNT", "MONITORS"), (event, holders) => {
    const more = holders.length - TABLE_NAMES_MAX;
    const names =
      holders.slice(0, TABLE_NAMES_MAX).join(", ") + (more > 0 ? ` and ${more} more` : "");
    return line(show(event), String(holders.length), escapeControls(names));
  });
}

/** RFC 4180, with an apostrophe before whatever a spreadsheet would take for a formula. */
function csvLine(values: readonly string[]): string {
  const cells = values.map((value) => {
    const text = escapeControls(value).replace(/^[=+\-@\t]/, "'$&");
    return /[",;\t]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  });
  return `${cells.join(",")}\n`;
}
