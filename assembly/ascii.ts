export const enum Char {
  Tab = 0x09,
  LineFeed = 0x0a,
  CarriageReturn = 0x0d,
  Space = 0x20,
  Hash = 0x23,
  Percent = 0x25,
  Dash = 0x2d,
  Dot = 0x2e,
  Slash = 0x2f,
  Zero = 0x30,
  Colon = 0x3a,
  Semicolon = 0x3b,
  OpenBracket = 0x5b,
  CloseBracket = 0x5d,
  Underscore = 0x5f,
  LowerA = 0x61,
}

/** The byte at `at`, or zero at and past `end`. */
export function peek(at: usize, end: usize): u32 {
  return at < end ? load<u8>(at) : 0;
}

export function isDigit(byte: u32): bool {
  return byte - Char.Zero < 10;
}

export function isLetter(byte: u32): bool {
  return (byte | 0x20) - Char.LowerA < 26;
}

/** A space, or a control from tab to carriage return. */
export function isBlank(byte: u32): bool {
  return byte == Char.Space || byte - Char.Tab < 5;
}

export function skipBlanks(at: usize, end: usize): usize {
  while (at < end && isBlank(load<u8>(at))) at++;
  return at;
}

/** The value of a hexadecimal digit, or -1. */
export function hexValue(byte: u32): i32 {
  if (isDigit(byte)) return byte - Char.Zero;
  const letter = (byte | 0x20) - Char.LowerA;
  return letter < 6 ? letter + 10 : -1;
}

/** One bit for each of the 16 bytes that equals `wanted`. */
export function positionsOf(bytes: v128, wanted: Char): u32 {
  return i8x16.bitmask(i8x16.eq(bytes, i8x16.splat(<i8>wanted)));
}
