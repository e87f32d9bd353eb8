// Marks are a yes (1) or no (0) for each item of some list, one byte each.
import { Span } from "./span";

/** One bit for each mark, lowest first. */
export function packMarks(marks: Span<u8>, count: u32, out: Span<u16>): void {
  v128.store(marks.at(count), i32x4.splat(0));
  for (let i: u32 = 0; i < count; i += 16) {
    out[i / 16] = <u16>i8x16.bitmask(i8x16.neg(v128.load(marks.at(i))));
  }
}

export function unpackMarks(bits: Span<u8>, count: u32, marks: Span<u8>): void {
  for (let i: u32 = 0; i < count; i++) marks[i] = (bits[i >> 3] >> ((<u8>i) & 7)) & 1;
}

/** Writes the indexes of the yeses, and returns how many there are. */
export function markedIndexes(marks: Span<u8>, count: u32, indexes: Span<u32>): u32 {
  let found: u32 = 0;
  for (let i: u32 = 0; i < count; i++) {
    indexes[found] = i;
    found += marks[i];
  }
  return found;
}

/** Shortens a list to its marked cells, and returns how many there are. */
export function keepMarked(list: Span<u64>, count: u32, marks: Span<u8>): u32 {
  let kept: u32 = 0;
  for (let i: u32 = 0; i < count; i++) {
    list[kept] = list[i];
    kept += marks[i];
  }
  return kept;
}
