// Finds the rows of a table that have equal values, so that later work is done once for each value.
import { Span, allocate } from "../span";
import { Table } from "./table";

const MULTIPLIER: u64 = 0x9e3779b97f4a7c15;

/**
 * Numbers the distinct values in the first `width` columns of the given rows, in the order in which
 * they appear. Writes each row's number to `numbers[row]`, and the first row with each number to
 * `firsts`. Returns how many there are. `seed` must be secret, or strangers could choose values
 * that all want the same slot.
 */
export function numberDistinctRows(
  table: Table,
  width: u32,
  rows: Span<u32>,
  count: u32,
  seed: u64,
  numbers: Span<u32>,
  firsts: Span<u32>,
): u32 {
  // An open-addressed table, at most half full, of numbers plus one.
  const slotBits: u32 = 33 - clz(count | 1);
  const mask: u32 = (1 << slotBits) - 1;
  const slots = allocate<u32>(mask + 1);
  slots.clear(mask + 1);

  let distinct: u32 = 0;
  for (let i: u32 = 0; i < count; i++) {
    const row = rows[i];
    let slot = <u32>(inline.always(hashRow(table, width, row, seed)) >> (64 - slotBits));
    while (slots[slot] != 0 && !inline.always(areEqual(table, width, row, firsts[slots[slot] - 1])))
      slot = (slot + 1) & mask;

    if (slots[slot] == 0) {
      firsts[distinct++] = row;
      slots[slot] = distinct;
    }
    numbers[row] = slots[slot] - 1;
  }
  slots.free();
  return distinct;
}

/** Up to eight bytes of a value, from `at` on. Every block has slack, so reading on is safe. */
function wordAt(start: usize, at: u32, length: u32): u64 {
  const word = load<u64>(start + at);
  return length - at >= 8 ? word : word & (((<u64>1) << (8 * (length - at))) - 1);
}

function hashRow(table: Table, width: u32, row: u32, seed: u64): u64 {
  let hash = seed;
  for (let column: u32 = 0; column < width; column++) {
    const cell = table.column(column).from(2 * row);
    const length = cell[1];
    hash += length;
    for (let at: u32 = 0; at < length; at += 8) {
      hash = (hash ^ inline.always(wordAt(cell[0], at, length))) * MULTIPLIER;
      hash = (hash ^ (hash >> 32)) * (seed | 1);
    }
  }
  return hash * MULTIPLIER;
}

function areEqual(table: Table, width: u32, row: u32, otherRow: u32): bool {
  for (let column: u32 = 0; column < width; column++) {
    const cell = table.column(column).from(2 * row);
    const other = table.column(column).from(2 * otherRow);
    const length = cell[1];
    if (length != other[1]) return false;

    for (let at: u32 = 0; at < length; at += 8) {
      const word = inline.always(wordAt(cell[0], at, length));
      if (word != inline.always(wordAt(other[0], at, length))) return false;
    }
  }
  return true;
}
