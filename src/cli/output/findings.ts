// Formats findings as a table, plain lines, CSV or JSON Lines. Events are untrusted input, so each
// form must keep them from being interpreted as anything but text.
import { csvLine, escapeControls, escapeInJson } from "../../events/escapes.js";
import { fieldsOf, listNames, namedFields } from "../../events/text.js";
import { type Strings, countOf, printEvents, sliceStrings } from "../../kernel/strings.js";
import { type Holdings, holdersOf } from "../../kernel/tally.js";

export const OUTPUT_FORMS = ["table", "plain", "csv", "jsonl"] as const;

export type OutputForm = (typeof OUTPUT_FORMS)[number];

export interface Results {
  readonly holdings: Holdings;
  /** The monitors' names, by slot. */
  readonly monitors: readonly string[];
  /** The names of the fields that events are made of. */
  readonly fields: readonly string[];
  /** For a table: what has become of each finding's ban. */
  readonly bans?: readonly string[];
}

type Row = (values: readonly string[], holders: readonly string[], index: number) => string;

const BATCH_EVENTS = 2 ** 13;
const TABLE_COLUMN_WIDTH_MAX = 48;
const TABLE_NAMES_MAX = 5;

/** The output, piece by piece. */
export function renderFindings(form: OutputForm, results: Results): Iterable<string | Uint8Array> {
  const { fields } = results;
  switch (form) {
    case "plain":
      return renderPlain(results);
    case "table":
      return renderTable(results);
    case "csv":
      return renderRows(results, csvLine([...fields, "count", "monitors"]), (values, holders) =>
        csvLine([...values, String(holders.length), holders.join(";")]),
      );
    case "jsonl":
      return renderRows(results, "", (values, monitors) => {
        const event = namedFields(fields, values);
        return `${escapeInJson(JSON.stringify({ event, monitors }))}\n`;
      });
  }
}

function* batchesOf(events: Strings): Generator<[first: number, batch: Strings]> {
  for (let first = 0; first < countOf(events); first += BATCH_EVENTS) {
    yield [first, sliceStrings(events, first, first + BATCH_EVENTS)];
  }
}

function* renderPlain({ holdings, fields }: Results): Generator<string | Uint8Array> {
  // Among several fields, a tab in one of them would look like the start of the next.
  const escape = (value: string): string =>
    fields.length === 1 ? escapeControls(value) : escapeControls(value).replaceAll("\t", "\\x09");

  for (const [, batch] of batchesOf(holdings.events)) {
    const text = Buffer.from(printEvents(batch).bytes).toString("latin1");
    const isHarmless = !/[^\n -~\xff]/.test(text) && linesIn(text) === countOf(batch);
    yield isHarmless
      ? text.replaceAll("\xff", "\t")
      : fieldsOf(batch)
          .map((values) => `${values.map(escape).join("\t")}\n`)
          .join("");
  }
}

function linesIn(text: string): number {
  let lines = 0;
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) lines++;
  return lines;
}

function* renderRows({ holdings, monitors }: Results, header: string, row: Row): Generator<string> {
  if (header) yield header;
  for (const [first, batch] of batchesOf(holdings.events)) {
    const namesOf = (i: number): string[] =>
      holdersOf(holdings, first + i).map((slot) => monitors[slot]);
    yield fieldsOf(batch)
      .map((values, i) => row(values, namesOf(i), first + i))
      .join("");
  }
}

function renderTable(results: Results): Iterable<string> {
  const {
    holdings: { events },
    fields,
    bans,
  } = results;
  if (countOf(events) === 0) return [];

  const show = (value: string): string => escapeControls(value).replaceAll("\t", "  ");
  const titles = fields.map((field) => (field === "line" ? "EVENT" : field.toUpperCase()));
  const sample = [titles, ...fieldsOf(sliceStrings(events, 0, BATCH_EVENTS))];
  const widths = fields.map((_, i) => {
    return Math.min(
      TABLE_COLUMN_WIDTH_MAX,
      Math.max(...sample.map((values) => show(values[i]).length)),
    );
  });
  const banWidth = (bans ?? []).reduce((most, ban) => Math.max(most, ban.length), "BAN".length);
  const line = (values: readonly string[], count: string, ban: string, names: string): string => {
    const shown = values.map((value, i) => show(value).padEnd(widths[i]));
    return `${[...shown, count.padStart(5), ...(bans ? [ban.padEnd(banWidth)] : []), names].join("  ")}\n`;
  };

  return renderRows(results, line(titles, "COUNT", "BAN", "MONITORS"), (values, holders, index) =>
    line(
      values,
      String(holders.length),
      bans?.[index] ?? "",
      show(listNames(holders, TABLE_NAMES_MAX)),
    ),
  );
}
