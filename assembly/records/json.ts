// JSON Lines: one object a line, from which values are picked by dotted paths.
//
// A path names nested keys, or one key with dots in it, and passes through arrays. Only structure
// is checked, and a string is left in its quotes, with its escapes.
import { Char, positionsOf, skipBlanks } from "../ascii";
import { Span } from "../span";
import { bytesAreEqual, copyShort } from "../strings";
import { DropReason, Lines, Table } from "./table";

/** Its fields are in the order in which src/kernel/splitters.ts writes them. */
@unmanaged
@final
class Paths {
  count: u32;
  bytes: Span<u8>;
  offsets: Span<u32>;
  /** For each path, the column that it fills. Of a column's paths, the earliest present wins. */
  columns: Span<u32>;
  /** Room for a number for each column. */
  winners: Span<u32>;
}

const DEPTH_MAX: u32 = 64;
const PATH_BYTES_MAX: u32 = 255;

const path = memory.data(PATH_BYTES_MAX + 32, 16);

/** For each open container, the length of its path; the top bit is set for an array. */
const open = changetype<Span<u32>>(memory.data(4 * DEPTH_MAX, 16));
const ARRAY: u32 = 1 << 31;

/** Whether any wanted path has a given length. One that is too long to hold has the last. */
const isWantedLength = changetype<Span<u8>>(memory.data(PATH_BYTES_MAX + 2, 16));

export function splitJson(lines: Lines, paths: Paths, table: Table): void {
  isWantedLength.clear(PATH_BYTES_MAX + 2);
  for (let i: u32 = 0; i < paths.count; i++) {
    const length = paths.offsets[i + 1] - paths.offsets[i];
    if (length <= PATH_BYTES_MAX) isWantedLength[length] = 1;
  }

  for (let row: u32 = 0; row < table.rows; row++) {
    const end = lines.end(row);
    const start = skipBlanks(lines.start(row), end);
    for (let column: u32 = 0; column < table.columns; column++)
      paths.winners[column] = u32.MAX_VALUE;

    if (start == end) table.dropReasons[row] = <u8>DropReason.Silent;
    else if (!readObject(start, end, paths, table, row))
      table.dropReasons[row] = <u8>DropReason.Malformed;
  }
}

/** Returns false unless the text is one whole object. */
function readObject(start: usize, end: usize, paths: Paths, table: Table, row: u32): bool {
  if (load<u8>(start) != Char.OpenBrace) return false;

  let at = start;
  let depth: u32 = 0;
  let length: u32 = 0;
  while (true) {
    // Here a value is due, whose path is the first `length` bytes of `path`.
    const first = load<u8>(at);
    if (first == Char.OpenBrace || first == Char.OpenBracket) {
      if (depth == DEPTH_MAX) return false;
      open[depth++] = first == Char.OpenBracket ? length | ARRAY : length;
      at = skipSpace(at + 1, end);
    } else {
      const valueEnd = first == Char.Quote ? stringEnd(at, end) : scalarEnd(at, end);
      if (valueEnd == at || valueEnd > end) return false;
      if (isWantedLength[length]) {
        offer(at, valueEnd, length, paths, table, row);
        if (isSettled(paths, table.columns, depth) && closesPlainly(valueEnd, end, depth))
          return true;
      }

      at = skipSpace(valueEnd, end);
      if (load<u8>(at) == Char.Comma) at = skipSpace(at + 1, end);
      else if (!isCloser(load<u8>(at))) return false;
    }

    while (at < end && isCloser(load<u8>(at))) {
      if ((load<u8>(at) == Char.CloseBracket) != open[--depth] >= ARRAY) return false;
      at = skipSpace(at + 1, end);
      if (depth == 0) return at + <u32>(load<u8>(at) == Char.Comma) >= end;
      if (load<u8>(at) == Char.Comma) at = skipSpace(at + 1, end);
    }
    if (at >= end) return false;

    length = open[depth - 1] & ~ARRAY;
    if (open[depth - 1] >= ARRAY) continue;

    if (load<u8>(at) != Char.Quote) return false;
    const keyEnd = stringEnd(at, end);
    if (keyEnd > end) return false;
    length = extendPath(length, at + 1, <u32>(keyEnd - at) - 2);

    at = skipSpace(keyEnd, end);
    if (load<u8>(at) != Char.Colon) return false;
    at = skipSpace(at + 1, end);
  }
}

/** Whether every column has its preferred value, and no array could bring another. */
function isSettled(paths: Paths, columns: u32, depth: u32): bool {
  for (let column: u32 = 0; column < columns; column++) {
    const winner = paths.winners[column];
    if (winner >= paths.count || (winner > 0 && paths.columns[winner - 1] == column)) return false;
  }
  for (let level: u32 = 0; level < depth; level++) if (open[level] >= ARRAY) return false;
  return true;
}

/**
 * A quick look at the rest of a line, which is enough to notice a cut or a second record. Braces
 * inside strings may make it fail, and then the line is read in full.
 */
function closesPlainly(start: usize, end: usize, depth: u32): bool {
  let stillOpen = depth;
  let joins: u32 = 0;
  for (let at = start; at < end; at += 16) {
    const inLine = <u32>(1 << min<u32>(16, end - at)) - 1;
    const opens = positionsOf(v128.load(at), Char.OpenBrace) & inLine;
    stillOpen += popcnt(opens) - popcnt(positionsOf(v128.load(at), Char.CloseBrace) & inLine);
    if (opens == 0) continue;

    const afterClose =
      positionsOf(v128.load(at - 1), Char.CloseBrace) |
      positionsOf(v128.load(at - 2), Char.CloseBrace);
    joins |= opens & afterClose;
  }
  return stillOpen == 0 && joins == 0 && load<u8>(end - 1) == Char.CloseBrace;
}

function skipSpace(at: usize, end: usize): usize {
  return <i32>load<u8>(at) > Char.Space ? at : skipBlanks(at, end);
}

function isCloser(byte: u32): bool {
  return (byte | 0x20) == Char.CloseBrace;
}

/** Where a string ends, after its closing quote; past `end` if it has none. */
function stringEnd(opening: usize, end: usize): usize {
  let at = opening + 1;
  while (at < end) {
    const bytes = v128.load(at);
    const found = positionsOf(bytes, Char.Quote) | positionsOf(bytes, Char.Backslash);
    if (found == 0) {
      at += 16;
      continue;
    }
    at += ctz(found);
    if (load<u8>(at) == Char.Quote) break;
    at += 2;
  }
  return at + 1;
}

function scalarEnd(start: usize, end: usize): usize {
  let at = start;
  for (; at < end; at++) {
    const byte = <i32>load<u8>(at);
    if (byte <= Char.Quote || byte == Char.Comma || isCloser(byte)) break;
  }
  return at;
}

function extendPath(length: u32, key: usize, keyLength: u32): u32 {
  const from = length + <u32>(length > 0);
  if (from + keyLength > PATH_BYTES_MAX) return PATH_BYTES_MAX + 1;

  store<u8>(path + length, Char.Dot);
  copyShort(path + from, key, keyLength);
  return from + keyLength;
}

/** Puts a value in each column that wants its path. */
function offer(start: usize, end: usize, length: u32, paths: Paths, table: Table, row: u32): void {
  const isNull = end - start == 4 && load<u32>(start) == 0x6c6c756e;
  for (let i: u32 = 0; i < paths.count && !isNull; i++) {
    const from = paths.offsets[i];
    if (paths.offsets[i + 1] - from != length) continue;
    if (!bytesAreEqual(paths.bytes.at(from), path, length)) continue;

    const column = paths.columns[i];
    if (paths.winners[column] == i) table.dropReasons[row] = <u8>DropReason.Repeated;
    if (paths.winners[column] <= i) continue;
    paths.winners[column] = i;
    table.set(column, row, start, end);
  }
}
