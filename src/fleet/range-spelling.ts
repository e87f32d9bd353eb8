// Spells ranges of addresses in their one canonical way, and cuts ranges out of each other.
import { fieldsOf } from "../events/text.js";
import type { Prefix } from "../kernel/list.js";
import { stringsOf } from "../kernel/strings.js";
import { type AddressRange, addressRangeOf, byFirst, checkRange } from "./address-ranges.js";
import { embeddedIpv4 } from "./embedded-ipv4.js";

/** With its family's tag on top, an IPv4 address has five bytes and an IPv6 address seventeen. */
const widthOf = (address: bigint): number => (address < 1n << 40n ? 32 : 128);

/** Reads an address, a network or `first-last`, and throws a UsageError for any other text. */
export function readRange(text: string): AddressRange {
  return addressRangeOf(checkRange(text)) as AddressRange;
}

export function overlaps(a: AddressRange, b: AddressRange): boolean {
  return a.first <= b.last && b.first <= a.last;
}

/** The range itself and, if it is an IPv6 address that stands for one, the IPv4 address. */
export function rangesMeantBy(range: AddressRange): AddressRange[] {
  const ipv4 = embeddedIpv4(range);
  return typeof ipv4 === "object" ? [range, ipv4] : [range];
}

/** The network of an address under a rule's `prefix`. */
export function widen(address: bigint, { ipv4, ipv6 }: Prefix): AddressRange {
  const hostBits = widthOf(address) === 32 ? 32 - ipv4 : 128 - ipv6;
  const hostMask = (1n << BigInt(hostBits)) - 1n;
  return { first: address & ~hostMask, last: address | hostMask };
}

/** The bytes of the event that an address or a network is. Any other range has none. */
export function canonicalBytesOf({ first, last }: AddressRange): Buffer | undefined {
  const size = last - first + 1n;
  const hostBits = size.toString(2).length - 1;
  if (size !== 1n << BigInt(hostBits) || first % size !== 0n) return undefined;

  const bytes = Buffer.from(first.toString(16), "hex");
  if (hostBits === 0) return bytes;

  // A network has the tag after that of its addresses, and ends with its prefix length.
  bytes[0]++;
  return Buffer.concat([bytes, Uint8Array.of(widthOf(first) - hostBits)]);
}

/** Gives an address or a network as findings spell it, and any other range as `first-last`. */
export function spellRange(range: AddressRange): string {
  const bytes = canonicalBytesOf(range);
  if (bytes) return fieldsOf(stringsOf([bytes]))[0][0];
  return [range.first, range.last].map((end) => spellRange({ first: end, last: end })).join("-");
}

/** The parts of a range that lie in none of the holes. */
export function without(range: AddressRange, holes: readonly AddressRange[]): AddressRange[] {
  const parts: AddressRange[] = [];
  let next = range.first;
  for (const { first, last } of holes.filter((hole) => overlaps(hole, range)).sort(byFirst)) {
    if (first > next) parts.push({ first: next, last: first - 1n });
    if (last >= next) next = last + 1n;
  }
  return next <= range.last ? [...parts, { first: next, last: range.last }] : parts;
}
