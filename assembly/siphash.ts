// SipHash-1-3 (Aumasson and Bernstein, "SipHash: a fast short-input PRF", 2012).
import { Span } from "./span";

/** Hashes each string of a list under a 128-bit key. */
export function hashStrings(
  key0: u64,
  key1: u64,
  bytes: Span<u8>,
  offsets: Span<u32>,
  count: u32,
  hashes: Span<u64>,
): void {
  for (let i: u32 = 0; i < count; i++) {
    const length = offsets[i + 1] - offsets[i];
    hashes[i] = inline.always(sipHash13(key0, key1, bytes.at(offsets[i]), length));
  }
}

// The round stands twice because WebAssembly has no way to pass four locals by reference.
export function sipHash13(key0: u64, key1: u64, start: usize, length: u32): u64 {
  let v0 = key0 ^ 0x736f6d6570736575;
  let v1 = key1 ^ 0x646f72616e646f6d;
  let v2 = key0 ^ 0x6c7967656e657261;
  let v3 = key1 ^ 0x7465646279746573;

  const tail = start + (length & ~7);
  const tailMask = ((<u64>1) << ((length & 7) * 8)) - 1;
  const lastWord = (load<u64>(tail) & tailMask) | ((<u64>length) << 56);

  for (let at = start; at <= tail; at += 8) {
    const word = select<u64>(lastWord, load<u64>(at), at == tail);
    v3 ^= word;
    v0 += v1;
    v2 += v3;
    v1 = rotl(v1, 13) ^ v0;
    v3 = rotl(v3, 16) ^ v2;
    v0 = rotl(v0, 32) + v3;
    v2 += v1;
    v1 = rotl(v1, 17) ^ v2;
    v3 = rotl(v3, 21) ^ v0;
    v2 = rotl(v2, 32);
    v0 ^= word;
  }

  v2 ^= 0xff;
  for (let round = 0; round < 3; round++) {
    v0 += v1;
    v2 += v3;
    v1 = rotl(v1, 13) ^ v0;
    v3 = rotl(v3, 16) ^ v2;
    v0 = rotl(v0, 32) + v3;
    v2 += v1;
    v1 = rotl(v1, 17) ^ v2;
    v3 = rotl(v3, 21) ^ v0;
    v2 = rotl(v2, 32);
  }
  return v0 ^ v1 ^ v2 ^ v3;
}
