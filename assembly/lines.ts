// Lines end in LF, CRLF or a bare CR.
import { Char } from "./ascii";
import { Span } from "./span";

/**
 * Writes the index of the last byte of each line's break, and returns how many lines there are.
 * The CR of a CRLF stays at the end of its line. `ends` needs room for `length` + 8 numbers.
 */
export function findLineEnds(text: Span<u8>, length: u32, ends: Span<u32>): u32 {
  v128.store(text.at(length), i32x4.splat(0));
  v128.store(text.at(length), i32x4.splat(0), 16);

  let count: u32 = 0;
  for (let at: u32 = 0; at < length; at += 32) {
    let breaks = breaksAt(text.at(at)) | (breaksAt(text.at(at + 16)) << 16);
    const found = popcnt(breaks);

    // Writing three whether or not they exist spares a branch that could not be predicted.
    let written = count;
    do {
      ends[written] = at + ctz(breaks);
      breaks &= breaks - 1;
      ends[written + 1] = at + ctz(breaks);
      breaks &= breaks - 1;
      ends[written + 2] = at + ctz(breaks);
      breaks &= breaks - 1;
      written += 3;
    } while (breaks != 0);
    count += found;
  }
  return count;
}

function breaksAt(start: usize): u32 {
  const bytes = v128.load(start);
  const feed = i8x16.splat(<i8>Char.LineFeed);
  const isReturn = i8x16.eq(bytes, i8x16.splat(<i8>Char.CarriageReturn));
  const isBareReturn = v128.andnot(isReturn, i8x16.eq(v128.load(start, 1), feed));
  return i8x16.bitmask(v128.or(i8x16.eq(bytes, feed), isBareReturn));
}
