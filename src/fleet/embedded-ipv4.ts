// IPv6 addresses that stand for an IPv4 client, through translation or a tunnel.
import type { AddressRange } from "./address-ranges.js";

/** An `AddressRange` has one of these tags above its address. They are those of canonical forms. */
const IPV4_TAG = 0xf8n << 32n;
const IPV6_TAG = 0xfan << 128n;

const ones = (count: number): bigint => (1n << BigInt(count)) - 1n;

/** The bits of an IPv6 address from `start` up to `end`, counted from the left. */
const bitsOf = (address: bigint, start: number, end: number): bigint =>
  (address >> BigInt(128 - end)) & ones(end - start);

interface Scheme extends AddressRange {
  /** The length of the prefix that belongs to a single IPv4 address. */
  readonly clientBits: number;
  readonly ipv4Of: (address: bigint) => bigint;
}

function network(prefix: bigint, length: number): AddressRange {
  const first = IPV6_TAG | (prefix << BigInt(128 - length));
  return { first, last: first | ones(128 - length) };
}

const lastBitsOf = (address: bigint): bigint => bitsOf(address, 96, 128);

/**
 * A site picks a prefix of 48, 56, 64 or 96 bits. The IPv4 address follows it, passes over bits 64
 * to 71, and is followed by zeros (RFC 6052, 2.2). So the zeros show where it ends.
 */
function localIpv4Of(address: bigint): bigint {
  const length = [48, 56, 64].find((bits) => bitsOf(address, bits + 40, 128) === 0n);
  if (length === undefined) return lastBitsOf(address);
  return (bitsOf(address, length, 64) << BigInt(length - 32)) | bitsOf(address, 72, length + 40);
}

const SCHEMES: readonly Scheme[] = [
  // NAT64 has the prefixes 64:ff9b::/96 (RFC 6052) and 64:ff9b:1::/48 (RFC 8215).
  { ...network(0x64ff9bn << 64n, 96), clientBits: 128, ipv4Of: lastBitsOf },
  { ...network(0x64ff9b0001n, 48), clientBits: 128, ipv4Of: localIpv4Of },
  // Teredo, 2001::/32, inverts the client's address. All clients of a server share a /64 (RFC 4380).
  { ...network(0x20010000n, 32), clientBits: 128, ipv4Of: (address) => lastBitsOf(~address) },
  // 6to4, 2002::/16, gives each IPv4 address a /48 (RFC 3056).
  { ...network(0x2002n, 16), clientBits: 48, ipv4Of: (address) => bitsOf(address, 16, 48) },
  // Firewalls and bouncers may match every IPv4 client against ::ffff:0:0/96 (RFC 4291).
  { ...network(0xffffn, 96), clientBits: 128, ipv4Of: lastBitsOf },
];

/**
 * Returns the IPv4 address that a range stands for, or "many" if unrelated IPv4 clients share the
 * range, or undefined if it has nothing to do with IPv4.
 */
export function embeddedIpv4({ first, last }: AddressRange): AddressRange | "many" | undefined {
  const scheme = SCHEMES.find((one) => one.first <= last && one.last >= first);
  if (!scheme) return undefined;
  if (bitsOf(first, 0, scheme.clientBits) !== bitsOf(last, 0, scheme.clientBits)) return "many";

  const address = IPV4_TAG | scheme.ipv4Of(first);
  return { first: address, last: address };
}
