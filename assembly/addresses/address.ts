// An address as a 128-bit number, and its canonical bytes.

/** The first byte of an address's canonical form. None of these ever stands in UTF-8 text. */
export const enum Tag {
  Ipv4 = 0xf8,
  Ipv4Network = 0xf9,
  Ipv6 = 0xfa,
  Ipv6Network = 0xfb,
}

export const IPV4_MAPPED: u64 = 0xffff00000000;

/** IPv4 is held as ::ffff:a.b.c.d, so that both spellings are the same number. */
@unmanaged
@final
export class Address {
  high: u64;
  low: u64;

  @inline
  get isIpv4(): bool {
    return this.high == 0 && this.low >> 32 == 0xffff;
  }

  @inline
  assign(other: Address): void {
    this.high = other.high;
    this.low = other.low;
  }

  @inline
  isAbove(other: Address): bool {
    return this.high > other.high || (this.high == other.high && this.low > other.low);
  }

  clearLowBits(count: u32): void {
    this.high &= ~onesBelow(<i32>count - 64);
    this.low &= ~onesBelow(count);
  }

  setLowBits(count: u32): void {
    this.high |= onesBelow(<i32>count - 64);
    this.low |= onesBelow(count);
  }

  /** Moves to the start of the next network that has `hostBits` bits after its prefix. */
  advance(hostBits: u32): void {
    this.setLowBits(hostBits);
    this.high += <u64>(++this.low == 0);
  }
}

function onesBelow(bit: i32): u64 {
  if (bit <= 0) return 0;
  return bit >= 64 ? u64.MAX_VALUE : ((<u64>1) << bit) - 1;
}

export function canonicalLength(isIpv4: bool, hostBits: u32): u32 {
  return (isIpv4 ? 5 : 17) + <u32>(hostBits > 0);
}

/** Writes a tag, the address with its high byte first and, for a network, its prefix length. */
export function writeCanonical(address: Address, isIpv4: bool, hostBits: u32, out: usize): void {
  if (isIpv4) {
    store<u8>(out, hostBits > 0 ? Tag.Ipv4Network : Tag.Ipv4);
    store<u32>(out, bswap(<u32>address.low), 1);
    store<u8>(out, 32 - hostBits, 5);
  } else {
    store<u8>(out, hostBits > 0 ? Tag.Ipv6Network : Tag.Ipv6);
    store<u64>(out, bswap(address.high), 1);
    store<u64>(out, bswap(address.low), 9);
    store<u8>(out, 128 - hostBits, 17);
  }
}

/** Reads what `writeCanonical` wrote, without its prefix length. */
export function readCanonical(start: usize, address: Address): void {
  const isIpv4 = <i32>load<u8>(start) < Tag.Ipv6;
  address.high = isIpv4 ? 0 : bswap(load<u64>(start, 1));
  address.low = isIpv4 ? IPV4_MAPPED | bswap(load<u32>(start, 1)) : bswap(load<u64>(start, 9));
}

/** The length of the canonical value that begins with this byte, or zero if that is text. */
export function addressLength(tag: u32): u32 {
  return tag - Tag.Ipv4 < 4 ? canonicalLength(<i32>tag < Tag.Ipv6, tag & 1) : 0;
}
