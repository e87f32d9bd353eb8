// Brings a table's values to their canonical bytes, whatever format they came from.
import { Address, addressLength, canonicalLength, writeCanonical } from "../addresses/address";
import { Parsed, mayBeAddress, parseAddress, parsedEnd } from "../addresses/parse";
import { Char, digitsIn, dropBlanks, isDigit, skipBlanks } from "../ascii";
import { Span } from "../span";
import { Table } from "./table";

/** In the order of VALUE_KINDS in src/kernel/table.ts. */
const enum Kind {
  /** Text, unless all of it is an address. */
  Any,
  Address,
  Port,
}

/** In the order of VALUE_FLAWS in src/kernel/table.ts. */
const enum Flaw {
  None,
  Missing,
  InvalidAddress,
  AmbiguousAddress,
  InvalidPort,
}

/** The room that `canonicalize` needs for each row. */
const ADDRESS_BYTES: u32 = 18;

/** "65535", read as a number with its first character on top. */
const PORT_MAX_AS_TEXT: u64 = 0x3635353335;

const address = changetype<Address>(memory.data(16, 16));

/**
 * Trims a column's values, takes off their `quote`, and empties those that are just `unset`.
 * Writes the rows whose value has `escape` in it, begins with `special` or is not ASCII, and
 * returns how many there are.
 */
export function unwrap(
  table: Table,
  column: u32,
  quote: u32,
  unset: u32,
  escape: u32,
  special: u32,
  rows: Span<u32>,
): u32 {
  const cells = table.column(column);
  let count: u32 = 0;

  for (let row: u32 = 0; row < table.rows; row++) {
    let start: usize = cells[2 * row];
    let end = start + cells[2 * row + 1];
    if (start == end || addressLength(load<u8>(start)) > 0) continue;

    if (isWrapper(load<u8>(start), quote) || isWrapper(load<u8>(end - 1), quote)) {
      start = skipBlanks(start, end);
      end = dropBlanks(start, end);
      if (end > start + 1 && load<u8>(start) == quote && load<u8>(end - 1) == quote) {
        start = skipBlanks(start + 1, end - 1);
        end = dropBlanks(start, end - 1);
      }
    }
    if (end == start + 1 && load<u8>(start) == unset) end = start;

    table.set(column, row, start, end);
    rows[count] = row;
    count += <u32>(
      (inline.always(needsDecoding(start, end, escape)) ||
        (start < end && load<u8>(start) == special))
    );
  }
  return count;
}

function isWrapper(byte: u32, quote: u32): bool {
  return <bool>((<u32>(byte <= <u32>Char.Space)) | (<u32>(byte == quote)));
}

function needsDecoding(start: usize, end: usize, escape: u32): bool {
  for (let at = start; at < end; at += 16) {
    const bytes = v128.load(at);
    const odd = i8x16.bitmask(v128.or(bytes, i8x16.eq(bytes, i8x16.splat(<i8>escape))));
    if (odd != 0) return at + ctz(odd) < end;
  }
  return false;
}

/** Rewrites a column's addresses and ports, using `room`, and writes each row's flaw. */
export function canonicalize(
  table: Table,
  column: u32,
  kind: Kind,
  room: usize,
  flaws: Span<u8>,
): void {
  const cells = table.column(column);

  for (let row: u32 = 0; row < table.rows; row++) {
    const start: usize = cells[2 * row];
    const end = start + cells[2 * row + 1];
    const cell = cells.from(2 * row);

    let flaw = Flaw.None;
    if (start == end) flaw = Flaw.Missing;
    else if (kind == Kind.Port) flaw = inline.always(readPort(start, end, cell));
    else if (addressLength(load<u8>(start)) == 0)
      flaw = readAddress(start, end, kind, room + ADDRESS_BYTES * row, cell);

    flaws[row] = <u8>flaw;
  }
}

function readAddress(start: usize, end: usize, kind: Kind, out: usize, cell: Span<u32>): Flaw {
  const isWorthTrying = kind == Kind.Address || mayBeAddress(start);
  let parsed = isWorthTrying ? parseAddress(start, end, address) : Parsed.NotAnAddress;
  if (parsedEnd != end) parsed = Parsed.NotAnAddress;

  if (parsed == Parsed.Ambiguous) return Flaw.AmbiguousAddress;
  if (parsed != Parsed.Valid) return kind == Kind.Address ? Flaw.InvalidAddress : Flaw.None;

  writeCanonical(address, address.isIpv4, 0, out);
  cell[0] = out;
  cell[1] = canonicalLength(address.isIpv4, 0);
  return Flaw.None;
}

/** A port is its decimal digits, without leading zeros or the `.0` that spreadsheets add. */
function readPort(first: usize, last: usize, cell: Span<u32>): Flaw {
  let start = first;
  while (load<u8>(start) == Char.Zero && start + 1 < last && isDigit(load<u8>(start + 1))) start++;

  // Ports have too many lengths for a loop over the digits to be predicted.
  const length = min<u32>(ctz(~digitsIn(v128.load(start))), last - start);
  const asText = bswap(load<u64>(start)) >> (64 - 8 * length);
  if (length - 1 > 4 || asText > PORT_MAX_AS_TEXT) return Flaw.InvalidPort;

  for (let at = start + length; at < last; at++) {
    if (load<u8>(at) != (at == start + length ? Char.Dot : Char.Zero)) return Flaw.InvalidPort;
  }
  cell[0] = start;
  cell[1] = length;
  return Flaw.None;
}
