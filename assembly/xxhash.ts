// XXH64 with the seed zero, which is the checksum of a Zstandard frame (RFC 8878, section 3.1.1).
import { Span } from "./span";

const PRIME1: u64 = 0x9e3779b185ebca87;
const PRIME2: u64 = 0xc2b2ae3d27d4eb4f;
const PRIME3: u64 = 0x165667b19e3779f9;
const PRIME4: u64 = 0x85ebca77c2b2ae63;
const PRIME5: u64 = 0x27d4eb2f165667c5;

function mix(lane: u64, word: u64): u64 {
  return rotl(lane + word * PRIME2, 31) * PRIME1;
}

export function startXxh64(lanes: Span<u64>): void {
  lanes[0] = PRIME1 + PRIME2;
  lanes[1] = PRIME2;
  lanes[2] = 0;
  lanes[3] = -PRIME1;
}

/** Takes in whole stripes of 32 bytes. */
export function feedXxh64(lanes: Span<u64>, words: Span<u64>, stripes: u32): void {
  for (let i: u32 = 0; i < 4 * stripes; i++) lanes[i & 3] = mix(lanes[i & 3], words[i]);
}

/** The low 32 bits of the hash of `total` bytes, of which the last `total` % 32 are at `tail`. */
export function finishXxh64(lanes: Span<u64>, tail: usize, total: u64): u32 {
  let hash = PRIME5;
  if (total >= 32) {
    hash = rotl(lanes[0], 1) + rotl(lanes[1], 7) + rotl(lanes[2], 12) + rotl(lanes[3], 18);
    for (let i: u32 = 0; i < 4; i++) hash = (hash ^ mix(0, lanes[i])) * PRIME1 + PRIME4;
  }
  hash += total;

  const end = tail + <usize>(total & 31);
  let at = tail;
  for (; at + 8 <= end; at += 8) hash = rotl(hash ^ mix(0, load<u64>(at)), 27) * PRIME1 + PRIME4;
  for (; at + 4 <= end; at += 4)
    hash = rotl(hash ^ (<u64>load<u32>(at) * PRIME1), 23) * PRIME2 + PRIME3;
  for (; at < end; at++) hash = rotl(hash ^ (<u64>load<u8>(at) * PRIME5), 11) * PRIME1;

  hash = (hash ^ (hash >> 33)) * PRIME2;
  hash = (hash ^ (hash >> 29)) * PRIME3;
  return <u32>(hash ^ (hash >> 32));
}
