// A batch of records in the kernel: a row for each line or packet, a column for each wanted field.
import { randomBytes } from "node:crypto";
import { EVENT_BYTES_MAX } from "../limits.js";
import type { Collector } from "./collector.js";
import type { Pointer } from "./exports.js";
import { kernel } from "./instance.js";
import type { Prefix } from "./list.js";
import type { Marks } from "./marks.js";
import { type Scratch, readText, take, view } from "./scratch.js";
import {
  FIELD_SEPARATOR,
  type Strings,
  contentOf,
  encodeStrings,
  printEvents,
  stringsOf,
} from "./strings.js";
import type { ValueSet } from "./value-set.js";

/** What a splitter made of a row, in the order of `DropReason` in assembly/records/table.ts. */
export const SPLITTER_DROP_REASONS = ["live", "silent", "malformed", "ragged", "repeated"] as const;

/** In the order of `Kind` in assembly/records/values.ts. */
const VALUE_KINDS = ["any", "address", "port"] as const;
export type ValueKind = (typeof VALUE_KINDS)[number];

/** Why a row has no value, in the order of `Flaw` in assembly/records/values.ts. */
export const VALUE_FLAWS = [
  undefined,
  "missingField",
  "invalidAddress",
  "ambiguousAddress",
  "invalidPort",
] as const;

/** The characters that a format puts around, in place of, and inside its values. */
export interface Wrapping {
  readonly quote?: string;
  readonly unset?: string;
  readonly escape?: string;
  /** A value that begins with this is decoded, as if it had an escape. */
  readonly special?: string;
}

/** The distinct values among some rows, numbered in the order in which they appear. */
export interface DistinctRows {
  /** The first row with each value. */
  readonly firsts: Uint32Array;
  /** By row, the number of its value. It means nothing for the rows that were not asked about. */
  readonly numbers: Uint32Array;
}

const SEED = randomBytes(8).readBigUInt64LE();

const ADDRESS_BYTES = 18;
const FIRST_TAG = 0xf8;

/** It lasts as long as its scratch. */
export class Table {
  readonly pointer: Pointer;
  readonly #cells: Pointer;
  readonly #dropReasons: Pointer;
  #hits: Pointer = 0;

  /** A table with no values in it. */
  constructor(
    private readonly scratch: Scratch,
    readonly rows: number,
    readonly columns: number,
  ) {
    this.#cells = scratch.reserveCleared(8 * rows * columns);
    this.#dropReasons = scratch.reserveCleared(rows);
    this.pointer = scratch.putFields(rows, columns, this.#cells, this.#dropReasons);
  }

  /** For each of the first `rows` rows, an index into SPLITTER_DROP_REASONS. */
  dropReasons(rows = this.rows): Uint8Array {
    return take(Uint8Array, this.#dropReasons, rows);
  }

  /** Gives values, text or canonical, to these rows of a column; to all of them by default. */
  fill(column: number, values: Strings, rows?: ArrayLike<number>): void {
    const { offsets } = values;
    const bytes = this.scratch.put(contentOf(values)) - offsets[0];
    const cells = this.#cellsOf(column);
    for (let i = 0; i < offsets.length - 1; i++) {
      const row = rows ? rows[i] : i;
      cells[2 * row] = bytes + offsets[i];
      cells[2 * row + 1] = offsets[i + 1] - offsets[i];
    }
  }

  /** A table of some of these columns, which can be changed alone. The values are not copied. */
  copyColumns(columns: readonly number[]): Table {
    const copy = new Table(this.scratch, this.rows, columns.length);
    columns.forEach((column, i) => copy.#cellsOf(i).set(this.#cellsOf(column)));
    copy.#hits = this.#hits;
    return copy;
  }

  /** A column's values in these rows, as text. It is empty where there is none. */
  texts(column: number, rows: ArrayLike<number>): string[] {
    const cells = this.#cellsOf(column).slice();
    const texts = new Array<string>(rows.length);
    const tagged: number[] = [];
    for (let i = 0; i < rows.length; i++) {
      const start = cells[2 * rows[i]];
      texts[i] = readText(start, cells[2 * rows[i] + 1]);

      // A canonical address is not UTF-8, so it has just been read as a replacement character.
      if (texts[i].charCodeAt(0) === 0xfffd && view(Uint8Array, start, 1)[0] >= FIRST_TAG)
        tagged.push(i);
    }
    if (tagged.length === 0) return texts;

    const values = tagged.map((i) => view(Uint8Array, cells[2 * rows[i]], cells[2 * rows[i] + 1]));
    const printed = Buffer.from(printEvents(stringsOf(values)).bytes)
      .toString()
      .split("\n");
    tagged.forEach((i, place) => (texts[i] = printed[place]));
    return texts;
  }

  /** Changes a column's values in these rows. */
  rewrite(column: number, rows: ArrayLike<number>, change: (text: string) => string): void {
    if (rows.length > 0)
      this.fill(column, encodeStrings(this.texts(column, rows).map(change)), rows);
  }

  /** Like `rewrite`, but `change` is called only once for each distinct value. */
  rewriteDistinct(column: number, rows: Uint32Array, change: (text: string) => string): void {
    const { firsts, numbers } = this.copyColumns([column]).distinctRows(1, rows);
    this.rewrite(column, firsts, change);

    const cells = this.#cellsOf(column);
    for (let i = 0; i < rows.length; i++) {
      const first = firsts[numbers[rows[i]]];
      cells[2 * rows[i]] = cells[2 * first];
      cells[2 * rows[i] + 1] = cells[2 * first + 1];
    }
  }

  /** Finds which of these rows have equal values in the first `width` columns. */
  distinctRows(width: number, rows: Uint32Array): DistinctRows {
    const numbers = this.scratch.reserve(4 * this.rows);
    const firsts = this.scratch.reserve(4 * rows.length);
    const list = [this.scratch.put(rows), rows.length] as const;
    const count = kernel().numberDistinctRows(this.pointer, width, ...list, SEED, numbers, firsts);
    return {
      firsts: take(Uint32Array, firsts, count),
      numbers: take(Uint32Array, numbers, this.rows),
    };
  }

  /** Trims and unquotes a column. Returns the rows whose value has an escape, or is not ASCII. */
  unwrap(column: number, { quote, unset, escape, special }: Wrapping): Uint32Array {
    const codes = [quote, unset, escape, special].map((text) => text?.charCodeAt(0) ?? 0x100);
    const rows = this.scratch.reserve(4 * this.rows);
    const count = kernel().unwrap(
      this.pointer,
      column,
      codes[0],
      codes[1],
      codes[2],
      codes[3],
      rows,
    );
    return take(Uint32Array, rows, count);
  }

  /** Gives a column its canonical bytes. Returns, for each row, an index into VALUE_FLAWS. */
  canonicalize(column: number, kind: ValueKind): Buffer {
    const room = this.scratch.reserve(ADDRESS_BYTES * this.rows);
    const flaws = this.scratch.reserve(this.rows);
    kernel().canonicalize(this.pointer, column, VALUE_KINDS.indexOf(kind), room, flaws);
    return Buffer.from(view(Uint8Array, flaws, this.rows));
  }

  /** Replaces a canonical column's addresses by their networks. */
  widen(column: number, { ipv4, ipv6 }: Prefix): void {
    kernel().widen(
      this.pointer,
      column,
      ipv4,
      ipv6,
      this.scratch.reserve(ADDRESS_BYTES * this.rows),
    );
  }

  /** Marks the rows whose canonical value is in a set. */
  markIn(column: number, set: ValueSet): Marks {
    const marks = this.scratch.reserve(this.rows);
    kernel().markInSet(this.pointer, column, set.pointer, marks);
    return take(Uint8Array, marks, this.rows);
  }

  /** Says how often each row's record happened, if that is not once. */
  setHits(hits: Uint32Array): void {
    this.#hits = this.scratch.put(hits);
  }

  /** What `setHits` was given, if it has been called. */
  hits(): Uint32Array | undefined {
    return this.#hits === 0 ? undefined : take(Uint32Array, this.#hits, this.rows);
  }

  /** Collects the event in the first `width` columns of these rows. Returns those that are too long. */
  collect(width: number, rows: Uint32Array, collector: Collector): Uint32Array {
    const list = this.scratch.put(rows);
    const events = [this.pointer, width, list, rows.length, this.#hits] as const;
    const tooLong = kernel().collectRows(...events, EVENT_BYTES_MAX, collector.pointer);
    collector.checkLimits();
    return take(Uint32Array, list, tooLong);
  }

  /** The event in the first `width` columns of each of these rows, repeats and all. */
  events(width: number, rows: Uint32Array): Strings {
    const columns = Array.from({ length: width }, (_, column) => this.#cellsOf(column));
    const offsets = new Uint32Array(rows.length + 1);
    for (let i = 0; i < rows.length; i++) {
      let end = offsets[i] + width - 1;
      for (let column = 0; column < width; column++) end += columns[column][2 * rows[i] + 1];
      offsets[i + 1] = end;
    }

    const memory = new Uint8Array(columns[0].buffer);
    const bytes = new Uint8Array(offsets[rows.length]).fill(FIELD_SEPARATOR);
    for (let i = 0, out = 0; i < rows.length; out = offsets[++i]) {
      for (let column = 0; column < width; column++, out++) {
        const start = columns[column][2 * rows[i]];
        const end = start + columns[column][2 * rows[i] + 1];
        for (let at = start; at < end; at++) bytes[out++] = memory[at];
      }
    }
    return { bytes, offsets };
  }

  #cellsOf(column: number): Uint32Array {
    return view(Uint32Array, this.#cells + 8 * column * this.rows, 2 * this.rows);
  }
}
