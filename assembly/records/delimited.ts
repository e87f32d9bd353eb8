// Rows whose fields are separated by one byte: CSV, TSV, Zeek, W3C and their like.
import { Char, findByte, positionsAmong64, skipBlanks } from "../ascii";
import { Span } from "../span";
import { DropReason, Lines, Table } from "./table";

/** Its fields are in the order in which src/kernel/splitters.ts writes them. */
@unmanaged
@final
class Layout {
  separator: u32;
  /** Whether a field may be in double quotes, as RFC 4180 has it. */
  quotes: u32;
  /** A row with fewer fields than this has been cut short. */
  fieldsMin: u32;
  /** How many fields the header names. */
  fields: u32;
  /** For each column, the first and the last field that make it up; -1 if it has none. */
  sources: Span<i32>;
  /** Room for where each of `fields` + 72 fields ends. */
  ends: Span<u32>;
}

/** Fields past those that the header names are not told apart. */
const EXTRA_FIELDS: u32 = 1;

/** The rows that the record which was last split takes up, or zero if it goes on past them. */
let rowsTaken: u32 = 0;

/**
 * Fills a table. Returns how many rows it has settled: fewer than all only if a quoted field is
 * still open at the end and `isFinal` is false.
 */
export function splitDelimited(lines: Lines, layout: Layout, table: Table, isFinal: bool): u32 {
  for (let row: u32 = 0; row < table.rows; row++) {
    const start = lines.start(row);
    const end = lines.end(row);

    let found = findSeparators(start, end, layout);
    let taken: u32 = 1;
    if (layout.quotes && findByte(start, end, Char.Quote) < end) {
      const quoted = findQuotedSeparators(lines, row, table.rows, layout);
      if (rowsTaken == 0 && !isFinal) return row;

      // A quote that closes badly, or swallows lines and does not fit the header, is just text.
      const fits = quoted > 0 && (rowsTaken == 1 || quoted >= layout.fields);
      found = fits ? quoted : findSeparators(start, end, layout);
      taken = fits ? rowsTaken : 1;
    }

    inline.always(fillRow(start, lines.end(row + taken - 1), found, layout, table, row));
    while (--taken > 0) table.dropReasons[++row] = <u8>DropReason.Silent;
  }
  return table.rows;
}

/** Writes where each field ends, and returns how many there are. */
function findSeparators(start: usize, end: usize, layout: Layout): u32 {
  const ends = layout.ends;
  const separator = layout.separator;
  const most = layout.fields + EXTRA_FIELDS;
  let count: u32 = 0;

  for (let at = start; at < end && count < most; at += 64) {
    const inLine = u64.MAX_VALUE >> (64 - min<u32>(64, end - at));
    let found = inline.always(positionsAmong64(at, separator)) & inLine;
    const total = count + <u32>popcnt(found);

    // Writing eight whether or not they exist spares most of the branches.
    do {
      for (let i: u32 = 0; i < 8; i++, found &= found - 1) ends[count + i] = at + <u32>ctz(found);
      count += 8;
    } while (found != 0);
    count = total;
  }

  count = min(count, most - 1);
  ends[count] = end;
  return count + 1;
}

/** Does the same for a record with quotes in it, which may take several rows. Zero if it is unsound. */
function findQuotedSeparators(lines: Lines, first: u32, rows: u32, layout: Layout): u32 {
  const limit = lines.end(rows - 1);
  let row = first;
  let count: u32 = 0;
  rowsTaken = 1;

  for (let at = lines.start(row); ; at++) {
    let opening = at;
    while (layout.separator != Char.Space && load<u8>(opening) == Char.Space) opening++;

    if (load<u8>(opening) == Char.Quote) {
      at = opening;
      do at = findByte(at + 1, limit, Char.Quote) + 1;
      while (at < limit && load<u8>(at) == Char.Quote);

      if (at > limit) return (rowsTaken = 0);
      while (lines.end(row) < at) row++;
      while (layout.separator != Char.Space && load<u8>(at) == Char.Space) at++;
      if (at < lines.end(row) && load<u8>(at) != layout.separator) return 0;
    } else {
      at = findByte(at, lines.end(row), layout.separator);
    }

    count = min(count + 1, layout.fields + EXTRA_FIELDS);
    layout.ends[count - 1] = at;
    if (at >= lines.end(row)) break;
  }
  rowsTaken = row - first + 1;
  return count;
}

function fillRow(
  start: usize,
  end: usize,
  found: u32,
  layout: Layout,
  table: Table,
  row: u32,
): void {
  const initial = <u32>load<u8>(start);
  const mayBeEmpty = initial <= <u32>Char.Space || initial == layout.separator;
  if (mayBeEmpty && isEmpty(start, end, layout.separator)) {
    table.dropReasons[row] = <u8>DropReason.Silent;
    return;
  }
  if (found < layout.fieldsMin) {
    table.dropReasons[row] = <u8>DropReason.Malformed;
    return;
  }

  const ends = layout.ends;
  if (found > layout.fields && !isEmpty(ends[layout.fields - 1], end, layout.separator)) {
    table.dropReasons[row] = <u8>DropReason.Ragged;
  }
  for (let column: u32 = 0; column < table.columns; column++) {
    const first = layout.sources[2 * column];
    const last = layout.sources[2 * column + 1];
    if (<u32>last < found)
      table.set(column, row, first == 0 ? start : ends[first - 1] + 1, ends[last]);
  }
}

/** Spreadsheets write an empty row as its separators. */
function isEmpty(start: usize, end: usize, separator: u32): bool {
  let at = skipBlanks(start, end);
  while (at < end && load<u8>(at) == separator) at = skipBlanks(at + 1, end);
  return at == end;
}
