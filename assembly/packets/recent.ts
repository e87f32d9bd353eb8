// Meets a packet again on the router's other side, where it is one hop older. If its flow has
// changed meanwhile, the router is a NAT.
import { Span, allocate } from "../span";
import { Detail, Sighting } from "./batch";
import { TransformTable } from "./table";
import { Transform } from "./tunnels";

/** The most transforms that one packet can add. A bucket is one line of the cache. */
export const WAYS: u32 = 8;
const LINE_BYTES: u32 = 64;

/** Only the header and the payload are left of a form here, and each family has them in other words. */
function mix(word: u64, place: u64): u64 {
  return (word ^ (word >> 32)) * (0x9e3779b97f4a7c15 * (2 * place + 1));
}

/** The latest packets in a ring, and an index of them by what a NAT leaves as it is. */
@unmanaged
@final
export class RecentPackets {
  /** The least time that the ring has taken to turn. */
  shortestSpan: f64 = Infinity;

  private ring: Span<u8>;
  /** Newest first: 24 bits of the kinship, the hop limit, and the place in the ring. */
  private buckets: Span<u64>;
  private block: Span<u8>;
  private next: u32 = 0;
  private touched: u64 = 0;

  /** `capacity` is a power of two. A packet's two sightings are at most `apart` in time. */
  constructor(
    private capacity: u32,
    private apart: f64,
    private key: u64,
  ) {
    const ringBytes = capacity * offsetof<Sighting>();
    const bytes = LINE_BYTES + ringBytes + (capacity / 4) * LINE_BYTES;
    const block = allocate<u8>(bytes);
    block.clear(bytes);
    const start = (block.at(0) + LINE_BYTES - 1) & ~(LINE_BYTES - 1);
    this.block = block;
    this.ring = changetype<Span<u8>>(start);
    this.buckets = changetype<Span<u64>>(start + ringBytes);
  }

  /** Works out a sighting's kinship from its form, less the flow, and fetches its bucket. */
  @inline
  expect(own: Sighting, residue: usize, morePayload: u64): void {
    const key = this.key;
    let hash =
      mix(key ^ load<u64>(residue), 1) +
      mix(key ^ load<u64>(residue, 8) ^ load<u64>(residue, 16), 2) +
      mix(key ^ load<u64>(residue, 24) ^ load<u64>(residue, 40), 3) +
      mix(key ^ morePayload, 4);
    hash = (hash ^ (hash >> 32)) * 0xbf58476d1ce4e5b9;
    own.kinship = hash ^ (hash >> 29);
    // WebAssembly has no prefetch.
    this.touched += this.bucketOf(own.kinship)[0];
  }

  /** Returns true if this very digest has been taken already. */
  @inline
  meet(own: Sighting, detail: Detail, table: TransformTable): bool {
    const bucket = this.bucketOf(own.kinship);
    const tag = ((<u32>(own.kinship >> 32)) & ~0xff) | detail.hopLimit;

    let isAnyNear = i32x4.splat(0);
    for (let way: u32 = 0; way < WAYS; way += 2) {
      const hops = i32x4.abs(i32x4.sub(v128.load(bucket.at(way)), i32x4.splat(tag)));
      isAnyNear = v128.or(isAnyNear, i32x4.eq(hops, i32x4.splat(1)));
    }
    const twin = v128.any_true(isAnyNear) ? this.findTwin(own, detail, bucket, tag, table) : null;
    if (twin) return twin.digest == own.digest;

    const place = this.sighting(this.next);
    if (this.next % 1024 == 0 && place.time > 0)
      this.shortestSpan = min(this.shortestSpan, abs(own.time - place.time));
    for (let at: usize = 0; at < offsetof<Sighting>(); at += 16)
      v128.store(changetype<usize>(place) + at, v128.load(changetype<usize>(own) + at));

    store<u64>(bucket.at(WAYS - 1), bucket[WAYS - 2]);
    for (let way = WAYS - 2; way > 0; way -= 2)
      v128.store(bucket.at(way - 1), v128.load(bucket.at(way - 2)));
    bucket[0] = ((<u64>tag) << 32) | this.next;
    this.next = (this.next + 1) & (this.capacity - 1);
    return false;
  }

  /** The same packet, unchanged. If there is none, those that differ in their flow go into the table. */
  private findTwin(
    own: Sighting,
    detail: Detail,
    bucket: Span<u64>,
    tag: u32,
    table: TransformTable,
  ): Sighting | null {
    let relatives: u32 = 0;
    for (let way: u32 = 0; way < WAYS; way++) {
      const hops = <u32>(bucket[way] >> 32) - tag;
      if (hops != 1 && hops != u32.MAX_VALUE) continue;

      const other = this.sighting(<u32>bucket[way]);
      if (other.kinship != own.kinship || abs(other.time - own.time) > this.apart) continue;
      if (other.isSame(own)) {
        // Both of its sightings are accounted for, so neither is another packet's other side.
        bucket[way] = 0;
        return other;
      }
      relatives |= 1 << way;
    }

    for (; relatives != 0; relatives &= relatives - 1) {
      const entry = bucket[ctz(relatives)];
      const other = this.sighting(<u32>entry);
      // Without a number, too many packets look alike unless one end stays.
      const isKin = detail.isNumbered || other.sharesSource(own) || other.sharesDestination(own);
      if (!isKin) continue;
      if (<u32>(entry >> 32) > tag) table.add(Transform.Nat, other, own);
      else table.add(Transform.Nat, own, other);
    }
    return null;
  }

  free(): void {
    this.block.free();
    heap.free(changetype<usize>(this));
  }

  @inline
  private sighting(index: u32): Sighting {
    return changetype<Sighting>(this.ring.at(index * offsetof<Sighting>()));
  }

  @inline
  private bucketOf(kinship: u64): Span<u64> {
    return this.buckets.from(((<u32>kinship) & (this.capacity / 4 - 1)) * WAYS);
  }
}
