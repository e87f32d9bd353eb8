// Unsigned numbers, seven bits a byte, low bits first (LEB128).

/** What a decoder returns in place of a count when its input makes no sense. */
export const MALFORMED: i32 = -1;

/** Returns the end of what it wrote. */
export function writeVarint(out: usize, value: u32): usize {
  for (; value >= 0x80; value >>= 7) store<u8>(out++, value | 0x80);
  store<u8>(out, value);
  return out + 1;
}

/** The number at `start`, or MALFORMED unless it ends by `end`, fits 28 bits and has no padding. */
export function readVarint(start: usize, end: usize): i32 {
  let value = 0;
  for (let i: u32 = 0; i < 4 && start + i < end; i++) {
    const byte = <i32>load<u8>(start + i);
    value |= (byte & 0x7f) << (7 * i);
    if (byte < 0x80) return byte == 0 && i > 0 ? MALFORMED : value;
  }
  return MALFORMED;
}

export function varintBytes(value: u32): u32 {
  return (38 - clz(value | 1)) / 7;
}
