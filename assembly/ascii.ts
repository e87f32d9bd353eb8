export const enum Char {
  Tab = 0x09,
  LineFeed = 0x0a,
  CarriageReturn = 0x0d,
  Space = 0x20,
  Quote = 0x22,
  Hash = 0x23,
  Percent = 0x25,
  Comma = 0x2c,
  Dash = 0x2d,
  Dot = 0x2e,
  Slash = 0x2f,
  Zero = 0x30,
  Colon = 0x3a,
  Semicolon = 0x3b,
  OpenBracket = 0x5b,
  Backslash = 0x5c,
  CloseBracket = 0x5d,
  Underscore = 0x5f,
  LowerA = 0x61,
  OpenBrace = 0x7b,
  CloseBrace = 0x7d,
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

/** Where a text ends without its trailing blanks. */
export function dropBlanks(start: usize, end: usize): usize {
  while (end > start && isBlank(load<u8>(end - 1))) end--;
  return end;
}

/** One bit for each of the 16 bytes that is a digit. */
export function digitsIn(bytes: v128): u32 {
  return i8x16.bitmask(i8x16.lt_u(i8x16.sub(bytes, i8x16.splat(<i8>Char.Zero)), i8x16.splat(10)));
}

/** The value of a hexadecimal digit, or -1. */
export function hexValue(byte: u32): i32 {
  if (isDigit(byte)) return byte - Char.Zero;
  const letter = (byte | 0x20) - Char.LowerA;
  return letter < 6 ? letter + 10 : -1;
}

/** One bit for each of the 16 bytes that equals `wanted`. */
export function positionsOf(bytes: v128, wanted: u32): u32 {
  return i8x16.bitmask(i8x16.eq(bytes, i8x16.splat(<i8>wanted)));
}

/** Where `wanted` first stands, or `end`. */
export function findByte(start: usize, end: usize, wanted: u32): usize {
  for (let at = start; at < end; at += 16) {
    const found = positionsOf(v128.load(at), wanted);
    if (found != 0) return min<usize>(at + ctz(found), end);
  }
  return end;
}

/** One bit for each of 64 bytes that equals `wanted`. */
export function positionsAmong64(start: usize, wanted: u32): u64 {
  const low =
    positionsOf(v128.load(start), wanted) | (positionsOf(v128.load(start, 16), wanted) << 16);
  const high =
    positionsOf(v128.load(start, 32), wanted) | (positionsOf(v128.load(start, 48), wanted) << 16);
  return (<u64>low) | ((<u64>high) << 32);
}
