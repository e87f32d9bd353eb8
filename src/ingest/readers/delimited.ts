// This folder has the readers that formats are built on: this one for rows with a separator,
// `json-lines.ts` for JSON records, and `entries.ts` for lines that a function parses.
//
// A format such as CSV, Zeek or W3C passes a `Dialect` to `delimitedReader`. The reader finds the
// directives (lines that are not rows, such as headers), and has the kernel split the rows between.
import { LimitError } from "../../errors.js";
import { withKernel } from "../../kernel/scratch.js";
import { type Layout, splitDelimited } from "../../kernel/splitters.js";
import type { Table } from "../../kernel/table.js";
import { LINE_BYTES_MAX, TABLE_COLUMNS_MAX } from "../../limits.js";
import { type Reader, type Schema, type Sink, lineFinderOf, linesOf } from "../format.js";
import { fillGaps } from "./cells.js";

/** The layout of the rows, which holds until a directive changes it. */
export interface Header {
  readonly separator: string;
  readonly names: readonly string[];
  readonly quotes?: boolean;
  /** Whether a row may leave out its last fields, as spreadsheets do when they are empty. */
  readonly allowsShortRows?: boolean;
  /** Maps a field to another that supplies the value in rows where the first is empty. */
  readonly fallbacks?: ReadonlyMap<string, string>;
}

/** What distinguishes one delimited format from the others. */
export interface Dialect {
  /** The header of the first rows, if it is known before any directive. */
  readonly header?: Header;
  /** How many lines at the top are a title. */
  readonly titleLines?: number;
  /** A line that begins with one of these is a directive. */
  readonly directives: readonly string[];
  /** A line outside quotes is also a directive if it has `name` as a field and passes `test`. */
  readonly laterHeader?: { readonly name: string; test(line: string): boolean };
  /**
   * Returns the header that holds after a directive, or `ignore` to skip rows until the next one.
   */
  applyDirective(line: string, header: Header | undefined): Header | "ignore" | undefined;
  /** Changes the first `rows` rows of a table before the sink takes them. */
  adjustRows?(table: Table, rows: number, sink: Sink, header: Header): void;
}

/** The name of a virtual field that joins a date column and the time column next to it. */
export const DATE_AND_TIME = "date time";

export function delimitedReader(schema: Schema, dialect: Dialect): Reader {
  const reader = new DelimitedReader(dialect);
  return {
    ...schema,
    read: (block, sink) => reader.read(block, sink),
    end: (sink) => reader.splitRows(Buffer.alloc(0), sink, true),
    get held() {
      return reader.heldLines;
    },
  };
}

class DelimitedReader {
  heldLines = 0;
  #held: Buffer = Buffer.alloc(0);
  #header: Header | "ignore" | undefined;
  #titleLines: number;
  readonly #directives: Buffer[];

  constructor(private readonly dialect: Dialect) {
    this.#header = dialect.header;
    this.#titleLines = dialect.titleLines ?? 0;
    this.#directives = dialect.directives.map((text) => Buffer.from(text));
  }

  read(block: Buffer, sink: Sink): void {
    let at = 0;
    for (; this.#titleLines > 0 && at < block.length; this.#titleLines--) {
      const [line, next] = lineAt(block, at);
      sink.pass(line, /[^\s,;|]/.test(line) ? "title" : undefined);
      at = next;
    }

    const directives = this.#directivesIn(block, at);
    const starts = new Set([...directives, ...this.#laterHeadersIn(block, at)]);
    for (const start of [...starts].sort((a, b) => a - b)) {
      this.splitRows(block.subarray(at, start), sink, directives.has(start));
      at = start;
      // Inside a quoted value this is not a directive. An attacker could use it to reorder the
      // columns.
      if (this.heldLines > 0) continue;

      const [line, next] = lineAt(block, start);
      this.#header = this.dialect.applyDirective(
        line,
        this.#header === "ignore" ? undefined : this.#header,
      );
      sink.pass(line);
      at = next;
    }
    this.splitRows(block.subarray(at), sink, false);
  }

  splitRows(fresh: Buffer, sink: Sink, isFinal: boolean): void {
    const block = this.#held.length === 0 ? fresh : Buffer.concat([this.#held, fresh]);
    const header = this.#header;
    if (block.length === 0) return;
    if (typeof header !== "object") {
      for (const line of linesOf(block))
        sink.pass(line, header || !line.trim() ? undefined : "malformed");
      return;
    }

    // A quote that stays open for this long is not going to close.
    const givesUp = isFinal || this.#held.length > LINE_BYTES_MAX;
    withKernel((_, scratch) => {
      const fallbacks = fallbacksOf(header, sink);
      const layout = layoutOf(header, [...sink.sources, ...fallbacks.map(({ field }) => [field])]);
      const { table, rows, used } = splitDelimited(scratch, block, layout, givesUp);
      fallbacks.forEach(({ column }, i) => fillGaps(table, column, sink.sources.length + i));
      this.dialect.adjustRows?.(table, rows, sink, header);

      sink.take({
        table,
        dropReasons: table.dropReasons(rows),
        exampleOf: lineFinderOf(block),
      });
      this.#held = Buffer.from(block.subarray(used));
      this.heldLines = table.rows - rows;
    });
  }

  #directivesIn(block: Buffer, from: number): Set<number> {
    const starts = new Set<number>();
    for (const directive of this.#directives) {
      for (
        let at = block.indexOf(directive, from);
        at >= 0;
        at = block.indexOf(directive, at + 1)
      ) {
        if (at === 0 || block[at - 1] === 0x0a || block[at - 1] === 0x0d) starts.add(at);
      }
    }
    return starts;
  }

  #laterHeadersIn(block: Buffer, from: number): number[] {
    const { laterHeader } = this.dialect;
    if (!laterHeader) return [];

    const name = Buffer.from(laterHeader.name);
    const starts: number[] = [];
    for (let at = block.indexOf(name, from); at >= 0; at = block.indexOf(name, at + 1)) {
      if (!FIELD_ENDS.includes(block[at + name.length])) continue;

      let start = at;
      while (start > from && block[start - 1] !== 0x0a && block[start - 1] !== 0x0d) start--;
      const [line, next] = lineAt(block, start);
      if (laterHeader.test(line)) starts.push(start);
      at = next - 1;
    }
    return starts;
  }
}

const FIELD_ENDS = [...Buffer.from('\t\n\r ",;|')];

/** Returns the sink's columns that have a fallback, each with the field to fall back on. */
function fallbacksOf(
  { fallbacks: fallbacks }: Header,
  { sources }: Sink,
): { column: number; field: string }[] {
  return sources.flatMap((fields, column) => {
    const field = fallbacks?.get(fields[0]);
    return field !== undefined && fields.includes(field) ? [{ column, field }] : [];
  });
}

/** Returns the line that begins at `start`, and the offset of the next line. */
function lineAt(block: Buffer, start: number): [string, number] {
  let end = start;
  while (block[end] !== 0x0a && block[end] !== 0x0d) end++;
  return [
    block.toString("utf8", start, end),
    end + (block[end] === 0x0d && block[end + 1] === 0x0a ? 2 : 1),
  ];
}

function layoutOf(
  { separator, names, quotes = false, allowsShortRows: isLoose }: Header,
  sources: Sink["sources"],
): Layout {
  if (names.length > TABLE_COLUMNS_MAX)
    throw new LimitError(`a table may have ${TABLE_COLUMNS_MAX} columns`);

  const spanOf = (field: string): [number, number] => {
    const date = field === DATE_AND_TIME ? dateAndTimeAt(names) : -1;
    return date >= 0 ? [date, date + 1] : [names.indexOf(field), names.indexOf(field)];
  };
  return {
    separator,
    quotes,
    fields: Math.max(1, names.length),
    fieldsMin: isLoose ? 0 : names.length,
    sources: sources.map((fields) => fields.map(spanOf).find(([first]) => first >= 0) ?? [-1, -1]),
  };
}

const DATE_BESIDE_TIME = /^(date\W*(utc\W*)?\ntime|time\W*(utc\W*)?\ndate)\W*(utc\W*)?$/i;

/** Returns the index of the first of two adjacent date and time columns, in either order, or -1. */
export function dateAndTimeAt(names: readonly string[]): number {
  return names.findIndex((name, i) => DATE_BESIDE_TIME.test(`${name}\n${names[i + 1] ?? ""}`));
}
