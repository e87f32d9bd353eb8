// What all formats share that are read one line at a time, by a function.
import { withKernel } from "../../kernel/scratch.js";
import { encodeStrings } from "../../kernel/strings.js";
import { Table } from "../../kernel/table.js";
import {
  type Batch,
  type Evidence,
  type Reader,
  type Schema,
  type Sink,
  dropReasonCode,
  linesOf,
} from "../format.js";
import type { NoteKind } from "../notes.js";

export type Fields = Partial<Record<string, string>>;

/** What one line says. */
export interface Entry {
  readonly fields: Fields;
  /** How often it happened, if more than once. */
  hits?: number;
  evidence?: Evidence;
  /** It is no sign of trouble, so it gives no event unless that is asked for. */
  readonly isBenign?: boolean;
  /** It is benign after all, if its source has logged in. */
  readonly mayBeLogout?: boolean;
  /** Why it gives no event, or why its event may not be all that was meant. */
  readonly note?: NoteKind;
  step?: AuthStep;
}

/** One module's answer to an attempt to log in, or the program's own last word on it. */
export interface AuthStep {
  readonly module: string;
  /** As PAM writes it, such as `dovecot:auth`. */
  readonly service: string;
  readonly isSuccess: boolean;
  readonly isFinal: boolean;
  /** The user, if the entry's fields may lack it. */
  readonly user?: string;
  /** The process that wrote a step which is not final, if the log names it. */
  pid?: string;
}

/** Gives a line's entry, or the reason why it has none. */
export type LineParser = (line: string) => Entry | NoteKind;

/** The same, where some lines are simply part of the format, as comments are. */
type EntryOf<Line> = (line: Line, row: number) => Entry | NoteKind | "silent";

export function entryReader(schema: Schema, parse: EntryOf<string>): Reader {
  const entryOf: EntryOf<string> = (line, row) => {
    const text = line.trim();
    return text === "" ? "silent" : parse(text, row);
  };
  return { ...schema, read: (block, sink) => readEntries(linesOf(block), entryOf, String, sink) };
}

const HITS_MAX = 2 ** 31 - 1;

/** Gives the sink a row for each line, or for each of whatever else has an entry. */
export function readEntries<Line>(
  lines: readonly Line[],
  entryOf: EntryOf<Line>,
  spell: (line: Line) => string,
  sink: Sink,
): void {
  giveRows(rowsOf(lines, entryOf, sink.sources), (row) => spell(lines[row]), sink);
}

/** A batch that is not in the kernel yet, and so can still be changed. */
export interface Rows extends Pick<Batch, "dropReasons" | "rowsBack" | "shorten"> {
  readonly columns: readonly string[][];
  readonly hits: Uint32Array;
  readonly evidence: (Evidence | undefined)[];
}

export function rowsOf<Line>(
  lines: readonly Line[],
  entryOf: EntryOf<Line>,
  sources: Sink["sources"],
): Rows {
  const columns = sources.map(() => new Array<string>(lines.length).fill(""));
  const dropReasons = new Uint8Array(lines.length);
  const hits = new Uint32Array(lines.length);
  const evidence = new Array<Evidence | undefined>(lines.length);

  for (let row = 0; row < lines.length; row++) {
    const entry = entryOf(lines[row], row);
    if (typeof entry === "string") {
      dropReasons[row] = dropReasonCode(entry);
      continue;
    }

    if (entry.isBenign) dropReasons[row] = dropReasonCode("benign");
    else if (entry.note) dropReasons[row] = dropReasonCode(entry.note);
    evidence[row] = entry.evidence;
    hits[row] = Math.min(entry.hits ?? 1, HITS_MAX);
    for (let column = 0; column < sources.length; column++) {
      columns[column][row] = valueOf(entry.fields, sources[column]);
    }
  }
  return { columns, dropReasons, hits, evidence };
}

export function giveRows(
  { columns, hits, ...batch }: Rows,
  exampleOf: (row: number) => string,
  sink: Sink,
): void {
  withKernel((_, scratch) => {
    const table = new Table(scratch, hits.length, columns.length);
    columns.forEach((values, column) => table.fill(column, encodeStrings(values)));
    table.setHits(hits);
    sink.take({ ...batch, table, exampleOf });
  });
}

function valueOf(fields: Fields, names: readonly string[]): string {
  for (const name of names) {
    // A name such as `constructor` finds something that is no string.
    const value = fields[name];
    if (typeof value === "string" && value !== "") return value;
  }
  return "";
}
