// Numbers of a fixed width (0 to 63 bits), packed least significant bit first.
import { Span } from "../span";

export function packedBytes(count: u32, width: u32): u32 {
  return <u32>((<u64>count * width + 7) >> 3);
}

export function lowBitsMask(width: u32): u64 {
  return ((<u64>1) << width) - 1;
}

/** Packs the low `width` bits of each value. Returns the end of what it wrote. */
export function packBits(values: Span<u64>, count: u32, width: u32, out: usize): usize {
  if (width == 0) return out;

  const mask = lowBitsMask(width);
  let at = out;
  let word: u64 = 0;
  let filled: u32 = 0;
  for (let i: u32 = 0; i < count; i++) {
    const value = values[i] & mask;
    word |= value << filled;
    store<u64>(at, word);

    // No branch: where a word fills up is too irregular to predict.
    const isFull = filled + width >= 64;
    word = select<u64>(value >> (64 - filled), word, isFull);
    at += (<u32>isFull) << 3;
    filled = (filled + width) & 63;
  }
  store<u64>(at, word);
  return out + packedBytes(count, width);
}

/** Value number `index` of those packed at `start`. */
export function unpackBits(start: usize, index: u32, width: u32): u64 {
  const position = <u64>index * width;
  const at = start + <usize>(position >> 3);
  const skipped = position & 7;
  const spilled = ((<u64>load<u8>(at, 8)) << 56) << (8 - skipped);
  return ((load<u64>(at) >> skipped) | spilled) & lowBitsMask(width);
}
