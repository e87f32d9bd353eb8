// Ranges of addresses: `192.0.2.7`, `192.0.2.0/24` or `192.0.2.1-192.0.2.9`.
import { Char, isDigit, peek, skipBlanks } from "../ascii";
import { Collector } from "../collector";
import { Address, canonicalLength, writeCanonical } from "./address";
import { Parsed, parseAddress, parsedEnd } from "./parse";

// The range that was last parsed.
const first = changetype<Address>(memory.data(16, 16));
const last = changetype<Address>(memory.data(16, 16));

/** Where the range that was last parsed ends, unless it was NotAnAddress. */
export let rangeEnd: usize = 0;

/** Reads the range with which the text begins. */
export function parseRange(start: usize, end: usize): Parsed {
  const parsed = parseAddress(start, end, first);
  if (parsed == Parsed.NotAnAddress) return parsed;

  last.assign(first);
  rangeEnd = parsedEnd;
  if (rangeEnd == end) return parsed;

  const isNetwork = load<u8>(rangeEnd) == Char.Slash;
  const rest = isNetwork ? parsePrefixLength(start, end) : parseLastAddress(end);
  return parsed == Parsed.Valid ? rest : parsed;
}

function parsePrefixLength(start: usize, end: usize): Parsed {
  if (!isDigit(peek(rangeEnd + 1, end))) return Parsed.Valid;

  // The length counts bits of the address as written: ::ffff:192.0.2.0/120 is a /24.
  let width: u32 = 32;
  for (let at = start; at < rangeEnd; at++) if (load<u8>(at) == Char.Colon) width = 128;

  let length: u32 = 0;
  while (isDigit(peek(++rangeEnd, end))) {
    length = min<u32>(length * 10 + load<u8>(rangeEnd) - Char.Zero, 999);
  }
  if (length > width) return Parsed.Invalid;

  first.clearLowBits(width - length);
  last.setLowBits(width - length);
  return Parsed.Valid;
}

function parseLastAddress(end: usize): Parsed {
  const dash = skipBlanks(rangeEnd, end);
  if (peek(dash, end) != Char.Dash) return Parsed.Valid;

  const parsed = parseAddress(skipBlanks(dash + 1, end), end, last);
  if (parsed == Parsed.NotAnAddress) return Parsed.Valid;

  rangeEnd = parsedEnd;
  if (parsed != Parsed.Valid) return parsed;
  return first.isIpv4 != last.isIpv4 || first.isAbove(last) ? Parsed.Invalid : Parsed.Valid;
}

/**
 * Writes the canonical ends of the range that is all of a text, 18 bytes apart. Returns their
 * length; or zero if the text is no range, and -1 if it is a faulty one.
 */
export function readRangeEnds(start: usize, end: usize, out: usize): i32 {
  const parsed = parseRange(start, end);
  if (parsed == Parsed.NotAnAddress || rangeEnd != end) return 0;
  if (parsed != Parsed.Valid) return -1;

  const isIpv4 = first.isIpv4 && last.isIpv4;
  writeCanonical(first, isIpv4, 0, out);
  writeCanonical(last, isIpv4, 0, out + 18);
  return canonicalLength(isIpv4, 0);
}

/**
 * Collects each address of the range last parsed, widened to a network of `ipv4Bits` or
 * `ipv6Bits`. Returns how many events that makes; if more than `countMax`, it collects none.
 */
export function collectRange(
  collector: Collector,
  ipv4Bits: u32,
  ipv6Bits: u32,
  countMax: u32,
): u32 {
  const isIpv4 = first.isIpv4 && last.isIpv4;
  const hostBits = isIpv4 ? 32 - ipv4Bits : 128 - ipv6Bits;
  if (hostBits > 0) {
    first.clearLowBits(hostBits);
    last.clearLowBits(hostBits);
  }

  const count = countNetworks(hostBits);
  if (count > countMax) return count;

  const length = canonicalLength(isIpv4, hostBits);
  writeCanonical(first, isIpv4, hostBits, collector.append(length, 1));
  for (let i: u32 = 1; i < count; i++) {
    first.advance(hostBits);
    writeCanonical(first, isIpv4, hostBits, collector.append(length, 1));
  }
  return count;
}

/** 1 + (last − first) / 2^hostBits, held below 2^31. */
function countNetworks(hostBits: u32): u32 {
  let high = last.high - first.high - <u64>(last.low < first.low);
  let low = last.low - first.low;
  if (hostBits >= 64) {
    low = high >> (hostBits - 64);
    high = 0;
  } else if (hostBits > 0) {
    low = (low >> hostBits) | (high << (64 - hostBits));
    high >>= hostBits;
  }
  return high != 0 || low >= <u64>i32.MAX_VALUE ? i32.MAX_VALUE : <u32>low + 1;
}
