// Reads addresses in every spelling that has just one meaning.
import { Char, digitsIn, hexValue, isDigit, isLetter, peek, positionsOf } from "../ascii";
import { Span } from "../span";
import { Address, IPV4_MAPPED } from "./address";

export const enum Parsed {
  Valid,
  /** It does not have the shape of an address. */
  NotAnAddress,
  /** It has the shape, with a number that is out of range. */
  Invalid,
  /** Some parts have leading zeros, which some programs read as octal and others as decimal. */
  Ambiguous,
}

/** Where the text that was last parsed ends, unless it was NotAnAddress. */
export let parsedEnd: usize = 0;

/** Every spelling has a dot or a colon in its first six bytes, which rules most text out at once. */
export function mayBeAddress(start: usize): bool {
  return firstSeparator(start) <= 5;
}

function firstSeparator(start: usize): u32 {
  const head = v128.load(start);
  return ctz(positionsOf(head, Char.Dot) | positionsOf(head, Char.Colon));
}

/** Reads the IPv4 or IPv6 address with which the text begins. */
export function parseAddress(start: usize, end: usize, address: Address): Parsed {
  const separator = start + firstSeparator(start);
  if (separator >= end) return Parsed.NotAnAddress;

  if (load<u8>(separator) == Char.Dot) return parseIpv4(start, end, address);
  if (load<u8>(start) != Char.OpenBracket) return parseIpv6(start, end, address);

  const parsed = parseIpv6(start + 1, end, address);
  if (parsed == Parsed.NotAnAddress) return parsed;
  return peek(parsedEnd++, end) == Char.CloseBracket ? parsed : Parsed.NotAnAddress;
}

/** Finds all four parts from one vector, since their lengths are too irregular to branch on. */
function parseIpv4(start: usize, end: usize, address: Address): Parsed {
  const text = v128.load(start);
  const digits = digitsIn(text);
  const allDots = positionsOf(text, Char.Dot);
  const length = min<u32>(ctz(~(digits | allDots)), <u32>(end - start));
  const dots = allDots & ((1 << length) - 1);
  if (popcnt(dots) != 3 || length > 15) return Parsed.NotAnAddress;

  const firstDot = ctz(dots);
  const secondDot = ctz(dots & (dots - 1));
  const thirdDot = 31 - clz(dots);

  // Each part's digits are moved to the top of a lane of its own, and all four are summed at once.
  const ends = i32x4(firstDot, secondDot, thirdDot, length);
  const starts = i32x4.add(i32x4.shuffle(ends, i32x4.splat(-1), 4, 0, 1, 2), i32x4.splat(1));
  const lengths = i32x4.sub(ends, starts);
  if (!i32x4.all_true(i32x4.lt_u(i32x4.sub(lengths, i32x4.splat(1)), i32x4.splat(3)))) {
    return Parsed.NotAnAddress;
  }

  const places = i8x16.add(spread(ends), i32x4.splat(0xfffefdfc));
  const outside = i8x16.lt_s(places, spread(starts));
  const parts = i8x16.swizzle(v128.and(text, i8x16.splat(0x0f)), v128.or(places, outside));
  const units = i32x4.shr_u(parts, 24);
  const hundredsAndTens = i8x16.shuffle(
    parts,
    i32x4.splat(0),
    1,
    16,
    2,
    16,
    5,
    16,
    6,
    16,
    9,
    16,
    10,
    16,
    13,
    16,
    14,
    16,
  );
  const values = i32x4.add(
    units,
    i32x4.dot_i16x8_s(hundredsAndTens, i32x4.splat(100 | (10 << 16))),
  );
  const number = <u32>i32x4.extract_lane(i8x16.swizzle(values, i32x4.splat(0x0004080c)), 0);

  parsedEnd = start + length;
  address.high = 0;
  address.low = IPV4_MAPPED | number;
  if (v128.any_true(i32x4.shr_u(values, 8))) return Parsed.Invalid;

  // Feeds that pad do so in all four parts, which makes 15 characters.
  const followedByDigit = (digits & ((1 << length) - 1)) >> 1;
  const leadingZeros = positionsOf(text, Char.Zero) & ((dots << 1) | 1) & followedByDigit;
  return leadingZeros != 0 && length != 15 ? Parsed.Ambiguous : Parsed.Valid;
}

/** Copies the low byte of each 32-bit lane to its other three. */
function spread(lanes: v128): v128 {
  return i8x16.swizzle(lanes, i32x4(0, 0x04040404, 0x08080808, 0x0c0c0c0c));
}

const groups = changetype<Span<u16>>(memory.data(16, 16));

/** RFC 4291, section 2.2, with an optional zone (RFC 4007), which is dropped. */
function parseIpv6(start: usize, end: usize, address: Address): Parsed {
  let parsed = Parsed.Valid;
  let at = start;
  let count = 0;
  let gap = -1;

  if (startsGap(at, end)) {
    gap = 0;
    at += 2;
  }
  while (count < 8 && hexValue(peek(at, end)) >= 0) {
    const groupStart = at;
    let group = 0;
    for (; hexValue(peek(at, end)) >= 0; at++) group = (group << 4) | hexValue(load<u8>(at));
    if (at - groupStart > 4) return Parsed.NotAnAddress;

    if (peek(at, end) == Char.Dot && count <= 6) {
      parsed = parseIpv4(groupStart, end, address);
      if (parsed == Parsed.NotAnAddress) return parsed;
      groups[count++] = <u16>(address.low >> 16);
      groups[count++] = <u16>address.low;
      at = parsedEnd;
      break;
    }

    groups[count++] = <u16>group;
    if (gap < 0 && startsGap(at, end)) {
      gap = count;
      at += 2;
    } else if (count < 8 && peek(at, end) == Char.Colon && hexValue(peek(at + 1, end)) >= 0) {
      at++;
    } else {
      break;
    }
  }
  if (gap < 0 != (count == 8)) return Parsed.NotAnAddress;

  joinGroups(count, gap, address);
  parsedEnd = skipZone(at, end);
  return parsed;
}

function startsGap(at: usize, end: usize): bool {
  return peek(at, end) == Char.Colon && peek(at + 1, end) == Char.Colon;
}

function joinGroups(count: i32, gap: i32, address: Address): void {
  address.high = address.low = 0;
  for (let i = 0; i < count; i++) {
    const place = i < gap ? i : i + 8 - count;
    const shifted = (<u64>groups[i]) << (48 - 16 * (place & 3));
    if (place < 4) address.high |= shifted;
    else address.low |= shifted;
  }
}

function skipZone(at: usize, end: usize): usize {
  if (peek(at, end) != Char.Percent || !isZoneByte(peek(at + 1, end))) return at;
  do at++;
  while (isZoneByte(peek(at, end)));
  return at;
}

function isZoneByte(byte: u32): bool {
  if (isLetter(byte) || isDigit(byte)) return true;
  return byte == Char.Dot || byte == Char.Dash || byte == Char.Underscore;
}
