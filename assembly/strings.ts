// Lists of byte strings, laid end to end: string i is bytes[offsets[i] .. offsets[i + 1]).
import { Span } from "./span";

/** Copies whole vectors, so it may write up to 16 bytes past the end. */
export function copyShort(target: usize, source: usize, length: u32): void {
  let done: u32 = 0;
  do {
    v128.store(target + done, v128.load(source + done));
    done += 16;
  } while (done < length);
}

export function stringsAreEqual(bytes: Span<u8>, offsets: Span<u32>, a: u32, b: u32): bool {
  const length = offsets[a + 1] - offsets[a];
  if (length != offsets[b + 1] - offsets[b]) return false;
  return inline.always(bytesAreEqual(bytes.at(offsets[a]), bytes.at(offsets[b]), length));
}

export function bytesAreEqual(first: usize, second: usize, length: u32): bool {
  let matched: u32 = 0;
  let same: u32;
  do {
    same = ctz(~i8x16.bitmask(i8x16.eq(v128.load(first + matched), v128.load(second + matched))));
    matched += same;
  } while (same == 16 && matched < length);
  return matched >= length;
}

/** Copies the strings that `picks` names, in that order. Returns the number of bytes written. */
export function gatherStrings(
  bytes: Span<u8>,
  offsets: Span<u32>,
  picks: Span<u32>,
  count: u32,
  outBytes: Span<u8>,
  outOffsets: Span<u32>,
): u32 {
  let end: u32 = 0;
  for (let i: u32 = 0; i < count; i++) {
    const start = offsets[picks[i]];
    const length = offsets[picks[i] + 1] - start;
    copyShort(outBytes.at(end), bytes.at(start), length);
    outOffsets[i] = end;
    end += length;
  }
  outOffsets[count] = end;
  return end;
}

/** Adds `shift` to `count` offsets, for strings that have moved. */
export function shiftOffsets(offsets: Span<u32>, count: u32, shift: u32): void {
  for (let i: u32 = 0; i < count; i++) offsets[i] += shift;
}
