// Dense filters. Cell c is bit c % 8 of byte c / 8.
import { Span } from "./span";
import { cellOf } from "./sparse-filters";

/** Sets the `draws` cells of each hash. */
export function setCells(
  bitmap: Span<u8>,
  cells: u64,
  draws: u32,
  hashes: Span<u64>,
  count: u32,
): void {
  for (let i: u32 = 0; i < count; i++) {
    const hash = hashes[i];
    for (let draw: u32 = 0; draw < draws; draw++) {
      const cell = inline.always(cellOf(hash, draw, cells));
      bitmap[<u32>(cell >> 3)] |= (<u8>1) << ((<u8>cell) & 7);
    }
  }
}

/** Marks each hash whose `draws` cells are all set. */
export function testCells(
  bitmap: Span<u8>,
  cells: u64,
  draws: u32,
  hashes: Span<u64>,
  count: u32,
  marks: Span<u8>,
): void {
  for (let i: u32 = 0; i < count; i++) {
    let found: u32 = 1;
    for (let draw: u32 = 0; found && draw < draws; draw++) {
      const cell = cellOf(hashes[i], draw, cells);
      found = ((<u32>bitmap[<u32>(cell >> 3)]) >> ((<u32>cell) & 7)) & 1;
    }
    marks[i] = <u8>found;
  }
}

export function countSetBits(bitmap: Span<u8>, length: u32): f64 {
  store<u64>(bitmap.at(length), 0);
  let total: u64 = 0;
  for (let at: u32 = 0; at < length; at += 8) total += popcnt(load<u64>(bitmap.at(at)));
  return <f64>total;
}

/**
 * Sets in `out` the bits that at least `threshold` bitmaps have. They lie end to end, `length`
 * bytes each.
 *
 * 128 cells are counted at once, in one vector for each binary digit of their counters. The
 * counters start `threshold` short of overflowing, so a carry out of the top digit is the answer.
 */
export function thresholdBitmaps(
  bitmaps: Span<u8>,
  count: u32,
  length: u32,
  threshold: u32,
  out: Span<u8>,
): void {
  const digits = changetype<Span<v128>>(memory.data(32 * 16, 16));
  const width: u32 = 32 - clz(threshold - 1);
  const initial = (1 << width) - threshold;

  for (let at: u32 = 0; at < length; at += 16) {
    for (let digit: u32 = 0; digit < width; digit++) {
      digits[digit] = i32x4.splat(-((initial >> digit) & 1));
    }

    let reached = i32x4.splat(0);
    for (let i: u32 = 0; i < count; i++) {
      let carry = v128.load(bitmaps.at(i * length + at));
      for (let digit: u32 = 0; digit < width; digit++) {
        const before = digits[digit];
        digits[digit] = v128.xor(before, carry);
        carry = v128.and(before, carry);
      }
      reached = v128.or(reached, carry);
    }
    v128.store(out.at(at), reached);
  }
}
