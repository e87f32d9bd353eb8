import { Partition } from "./partition";
import { hashStrings } from "./siphash";
import { Span, allocate } from "./span";
import { copyShort, shiftOffsets } from "./strings";
import { ValueSet } from "./value-set";

/** Sorting a whole set misses the cache at every step, where a 32nd of it does not. */
const PARTITION_BITS: u32 = 5;
const PARTITIONS: u32 = 1 << PARTITION_BITS;

// New events wait in one batch, which all collectors share, to be hashed in a tight loop.
const BATCH_EVENTS: u32 = 1 << 10;
const BATCH_BYTES: u32 = 1 << 17;
const batchBytes = changetype<Span<u8>>(memory.data(BATCH_BYTES + 32, 16));
const batchOffsets = changetype<Span<u32>>(memory.data(4 * (BATCH_EVENTS + 1), 16));
const batchHashes = changetype<Span<u64>>(memory.data(8 * BATCH_EVENTS, 16));
const batchHits = changetype<Span<u32>>(memory.data(4 * BATCH_EVENTS, 16));
let batchCount: u32 = 0;

/** Turns a stream of events into a set in hash order. */
@unmanaged
@final
export class Collector {
  /** Set once the distinct events have passed a limit. Later events are then ignored. */
  overflowed: bool = false;

  /** How many events were not taken because one of their values is in `excluded`. */
  exclusions: f64 = 0;

  private partitions: Span<Partition> = allocate<Partition>(PARTITIONS);

  constructor(
    private key0: u64,
    private key1: u64,
    private eventsMax: u32,
    private bytesMax: u32,
    /** An event must come this often to be in the set. With zero, hits are not even counted. */
    private hitsMin: u32,
    private excluded: ValueSet | null,
  ) {
    for (let i: u32 = 0; i < PARTITIONS; i++) {
      this.partitions[i] = new Partition(
        eventsMax / PARTITIONS,
        bytesMax / PARTITIONS,
        hitsMin > 0,
      );
    }
  }

  /**
   * Appends `hits` sightings of an event of up to 65,535 bytes, and returns the address at which to write them.
   * Call `flush` before any other collector is used.
   */
  @inline
  append(length: u32, hits: u32): usize {
    if (batchCount == BATCH_EVENTS || batchOffsets[batchCount] + length > BATCH_BYTES) this.flush();

    const start = batchOffsets[batchCount];
    batchHits[batchCount] = hits;
    batchOffsets[++batchCount] = start + length;
    return batchBytes.at(start);
  }

  flush(): void {
    const count: u32 = this.overflowed ? 0 : batchCount;
    const partitions = this.partitions;
    const excluded = this.excluded;
    batchCount = 0;

    hashStrings(this.key0, this.key1, batchBytes, batchOffsets, count, batchHashes);
    for (let i: u32 = 0; i < count; i++) {
      const hash = batchHashes[i];
      const start = batchBytes.at(batchOffsets[i]);
      const length = batchOffsets[i + 1] - batchOffsets[i];
      if (excluded !== null && excluded.hasAnyField(start, start + length)) this.exclusions++;
      else
        partitions[<u32>(hash >> (64 - PARTITION_BITS))].append(hash, start, length, batchHits[i]);
    }
    this.checkLimits();
  }

  /** Writes where each partition's hashes, offsets, bytes and hits are, its count and its length. */
  settle(table: Span<u32>): void {
    let base: u32 = 0;
    for (let i: u32 = 0; i < PARTITIONS; i++) {
      const partition = this.partitions[i];
      partition.settle();
      if (this.hitsMin > 1) partition.dropRare(this.hitsMin);

      // From here on the offsets count from the start of the whole set.
      shiftOffsets(partition.offsets.from(1), partition.count, base);
      base += partition.length;

      const row = table.from(6 * i);
      row[0] = partition.hashes.at(0);
      row[1] = partition.offsets.at(1);
      row[2] = partition.bytes.at(0);
      row[3] = partition.hits.at(0);
      row[4] = partition.count;
      row[5] = partition.length;
    }
    this.checkLimits();
  }

  /** Empties it and keeps its memory, which the next set would only have to grow again. */
  clear(): void {
    for (let i: u32 = 0; i < PARTITIONS; i++) this.partitions[i].clear();
  }

  free(): void {
    for (let i: u32 = 0; i < PARTITIONS; i++) this.partitions[i].free();
    this.partitions.free();
    heap.free(changetype<usize>(this));
  }

  private checkLimits(): void {
    let events: u32 = 0;
    let bytes: u32 = 0;
    for (let i: u32 = 0; i < PARTITIONS; i++) {
      events += this.partitions[i].distinctEvents;
      bytes += this.partitions[i].distinctBytes;
    }
    this.overflowed = events > this.eventsMax || bytes > this.bytesMax;
  }
}

export function openCollector(
  key0: u64,
  key1: u64,
  eventsMax: u32,
  bytesMax: u32,
  hitsMin: u32,
  excluded: ValueSet | null,
): Collector {
  return new Collector(key0, key1, eventsMax, bytesMax, hitsMin, excluded);
}

export function collectorExclusions(collector: Collector): f64 {
  return collector.exclusions;
}

export function collectStrings(
  collector: Collector,
  bytes: Span<u8>,
  offsets: Span<u32>,
  count: u32,
): void {
  for (let i: u32 = 0; i < count; i++) {
    const length = offsets[i + 1] - offsets[i];
    copyShort(collector.append(length, 1), bytes.at(offsets[i]), length);
  }
  collector.flush();
}

export function collectorOverflowed(collector: Collector): bool {
  return collector.overflowed;
}

/** Ends the collecting. `table` takes six numbers for each of the 32 partitions. */
export function settleCollector(collector: Collector, table: Span<u32>): void {
  collector.settle(table);
}

export function clearCollector(collector: Collector): void {
  collector.clear();
}

export function closeCollector(collector: Collector): void {
  collector.free();
}
