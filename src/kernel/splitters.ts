// The kernel's readers of lines into tables. Each makes a row of every line of a block.
import { kernel } from "./instance.js";
import { type Scratch, view } from "./scratch.js";
import { encodeStrings, putStrings } from "./strings.js";
import { Table } from "./table.js";

/** How the fields of a delimited row are laid out. */
export interface Layout {
  readonly separator: string;
  /** Whether a field may be in double quotes, as RFC 4180 has it. */
  readonly quotes: boolean;
  /** How many fields the header names, and how few a whole row may have. */
  readonly fields: number;
  readonly fieldsMin: number;
  /** For each column, the first and the last field that make it up; -1 for none. */
  readonly sources: readonly (readonly [number, number])[];
}

/** In the order of `Field` in assembly/records/access.ts. */
export const ACCESS_FIELDS = [
  ...["before", "remote_addr", "remote_user", "time_local"],
  ...["method", "uri", "version", "status", "bytes", "referer", "user_agent", "forwarded_for"],
];

interface Lines {
  readonly pointer: number;
  readonly count: number;
  readonly ends: number;
}

function putLines(scratch: Scratch, block: Buffer): Lines {
  const text = scratch.put(block);
  const ends = scratch.reserve(4 * block.length);
  const count = kernel().findLineEnds(text, block.length, block.includes(0x0d), ends);
  return { pointer: scratch.putFields(text, ends), count, ends };
}

/**
 * Unless the block is the last, a quoted field may still be open at its end. Then the table's rows
 * from `rows` on are not settled, and the bytes from `used` on have to come again.
 */
export function splitDelimited(
  scratch: Scratch,
  block: Buffer,
  { separator, quotes, fields, fieldsMin, sources }: Layout,
  isFinal: boolean,
): { table: Table; rows: number; used: number } {
  const lines = putLines(scratch, block);
  const table = new Table(scratch, lines.count, sources.length);
  const layout = scratch.putFields(
    ...[separator.charCodeAt(0), Number(quotes), fieldsMin, fields],
    scratch.put(Int32Array.from(sources.flat())),
    scratch.reserve(4 * (fields + 72)),
  );

  const rows = kernel().splitDelimited(lines.pointer, layout, table.pointer, isFinal);
  return { table, rows, used: rows === 0 ? 0 : view(Uint32Array, lines.ends, rows)[rows - 1] + 1 };
}

/** `sources` has, for each column, the paths that can fill it, the preferred one first. */
export function splitJson(
  scratch: Scratch,
  block: Buffer,
  sources: readonly (readonly string[])[],
): Table {
  const lines = putLines(scratch, block);
  const table = new Table(scratch, lines.count, sources.length);
  const columns = sources.flatMap((paths, column) => paths.map(() => column));
  const paths = scratch.putFields(
    columns.length,
    ...putStrings(scratch, encodeStrings(sources.flat())),
    scratch.putFields(...columns),
    scratch.reserve(4 * sources.length),
  );

  kernel().splitJson(lines.pointer, paths, table.pointer);
  return table;
}

/** `sources` has, for each column, an index into ACCESS_FIELDS or -1. */
export function splitAccess(scratch: Scratch, block: Buffer, sources: readonly number[]): Table {
  const lines = putLines(scratch, block);
  const table = new Table(scratch, lines.count, sources.length);
  kernel().splitAccess(lines.pointer, scratch.put(Int32Array.from(sources)), table.pointer);
  return table;
}
