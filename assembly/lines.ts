// Lines end in LF, CRLF or a bare CR.
import { Char, positionsAmong64 } from "./ascii";
import { Span } from "./span";

/**
 * Writes the index of the last byte of each line's break, and returns how many lines there are.
 * The CR of a CRLF stays at the end of its line. `ends` needs room for `length` numbers.
 * Text that is known to have no CR takes half the time.
 */
export function findLineEnds(text: Span<u8>, length: u32, hasReturns: bool, ends: Span<u32>): u32 {
  for (let at: u32 = 0; at <= 64; at += 16) v128.store(text.at(length + at), i32x4.splat(0));

  let count: u32 = 0;
  for (let at: u32 = 0; at < length; at += 64) {
    let breaks = inline.always(positionsAmong64(text.at(at), Char.LineFeed));
    if (hasReturns) {
      const feedsNext = (breaks >> 1) | ((<u64>(text[at + 64] == Char.LineFeed)) << 63);
      breaks |= positionsAmong64(text.at(at), Char.CarriageReturn) & ~feedsNext;
    }
    const found = <u32>popcnt(breaks);

    // Writing two whether or not they exist spares a branch that could not be predicted.
    let written = count;
    do {
      ends[written] = at + <u32>ctz(breaks);
      breaks &= breaks - 1;
      ends[written + 1] = at + <u32>ctz(breaks);
      breaks &= breaks - 1;
      written += 2;
    } while (breaks != 0);
    count += found;
  }
  return count;
}
