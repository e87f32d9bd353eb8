import { sortKeys } from "./sort";
import { Span, allocate } from "./span";
import { copyShort, gatherStrings, stringsAreEqual } from "./strings";

/** Up to these sizes a partition just grows. Past them it drops its repeats first. */
const LOOSE_EVENTS: u32 = 1 << 15;
const LOOSE_BYTES: u32 = 1 << 20;

/**
 * The events whose hashes begin alike. They are appended as they come and repeats are dropped in
 * bulk, so memory follows the number of distinct events.
 */
@unmanaged
@final
export class Partition {
  hashes: Span<u64> = allocate<u64>(0);
  offsets: Span<u32> = allocate<u32>(1);
  bytes: Span<u8> = allocate<u8>(0);
  /** How often each event came, if the partition counts that. */
  hits: Span<u32> = allocate<u32>(0);
  count: u32 = 0;
  length: u32 = 0;

  /** The size that it had when it was last settled. */
  distinctEvents: u32 = 0;
  distinctBytes: u32 = 0;

  private eventCapacity: u32 = 0;
  private byteCapacity: u32 = 0;
  private looseEvents: u32 = LOOSE_EVENTS;
  private looseBytes: u32 = LOOSE_BYTES;

  /** It expects to stay within `eventsMax` and `bytesMax`, and grows warily near them. */
  constructor(
    private eventsMax: u32,
    private bytesMax: u32,
    private countsHits: bool,
  ) {
    this.offsets[0] = 0;
  }

  @inline
  append(hash: u64, start: usize, length: u32, hits: u32): void {
    if (this.count == this.eventCapacity || this.length + length > this.byteCapacity) {
      this.makeRoom(length);
    }

    const count = this.count;
    const end = this.length + length;
    copyShort(this.bytes.at(this.length), start, length);
    this.hashes[count] = hash;
    this.offsets[count + 1] = end;
    if (this.countsHits) this.hits[count] = hits;
    this.count = count + 1;
    this.length = end;
  }

  /** Sorts the events by hash and drops the repeats. */
  settle(): void {
    if (this.count == this.distinctEvents) return;

    const order = allocate<u32>(this.count);
    sortKeys(this.hashes, order, this.count);
    const kept = this.dropRepeats(order);
    const hasFewRepeats = kept > this.count - this.count / 8;
    this.keepOnly(order, kept);
    order.free();

    const growth: u32 = hasFewRepeats ? 6 : 2;
    this.looseEvents = max(LOOSE_EVENTS, grow(this.count, growth, this.eventsMax));
    this.looseBytes = max(LOOSE_BYTES, grow(this.length, growth, this.bytesMax));
  }

  clear(): void {
    this.count = this.length = this.distinctEvents = this.distinctBytes = 0;
  }

  free(): void {
    this.hashes.free();
    this.hits.free();
    this.offsets.free();
    this.bytes.free();
    heap.free(changetype<usize>(this));
  }

  /** Shortens `hashes` and `order` to the distinct events. Two that share a hash both stay. */
  private dropRepeats(order: Span<u32>): u32 {
    const hashes = this.hashes;
    let kept: u32 = 1;
    for (let i: u32 = 1, count = this.count; i < count; i++) {
      const hash = hashes[i];
      let twin: i32 = -1;
      for (let rival = kept; twin < 0 && rival > 0 && hashes[rival - 1] == hash; rival--) {
        if (stringsAreEqual(this.bytes, this.offsets, order[rival - 1], order[i]))
          twin = order[rival - 1];
      }
      if (this.countsHits && twin >= 0) {
        this.hits[twin] = min<u32>(this.hits[twin] + this.hits[order[i]], i32.MAX_VALUE);
      }
      hashes[kept] = hash;
      order[kept] = order[i];
      kept += <u32>(twin < 0);
    }
    return kept;
  }

  /** Drops the settled events that came fewer than `least` times. */
  dropRare(least: u32): void {
    const picks = allocate<u32>(this.count);
    let kept: u32 = 0;
    for (let i: u32 = 0; i < this.count; i++) {
      this.hashes[kept] = this.hashes[i];
      picks[kept] = i;
      kept += <u32>(this.hits[i] >= least);
    }
    this.keepOnly(picks, kept);
    picks.free();
  }

  private keepOnly(picks: Span<u32>, count: u32): void {
    const bytes = allocate<u8>(this.length);
    const offsets = allocate<u32>(count + 1);
    const length = gatherStrings(this.bytes, this.offsets, picks, count, bytes, offsets);
    memory.copy(this.bytes.at(0), bytes.at(0), length);
    memory.copy(this.offsets.at(0), offsets.at(0), 4 * (count + 1));

    if (this.countsHits) {
      for (let i: u32 = 0; i < count; i++) offsets[i] = this.hits[picks[i]];
      memory.copy(this.hits.at(0), offsets.at(0), 4 * count);
    }
    offsets.free();
    bytes.free();

    this.count = this.distinctEvents = count;
    this.length = this.distinctBytes = length;
  }

  private makeRoom(length: u32): void {
    if (this.count >= this.looseEvents || this.length + length > this.looseBytes) this.settle();

    if (this.count == this.eventCapacity) {
      this.eventCapacity = min(2 * this.count + 4, this.looseEvents);
      this.hashes = this.hashes.resize(this.eventCapacity);
      this.offsets = this.offsets.resize(this.eventCapacity + 1);
      if (this.countsHits) this.hits = this.hits.resize(this.eventCapacity);
    }
    if (this.length + length > this.byteCapacity) {
      this.byteCapacity = min(2 * this.length, this.looseBytes) + length;
      this.bytes = this.bytes.resize(this.byteCapacity);
    }
  }
}

/** Grows by a factor, so that settling costs a constant for each event; by less near the limit. */
function grow(size: u32, factor: u32, limit: u32): u32 {
  return max(size + size / 4, min(factor * size, limit));
}
