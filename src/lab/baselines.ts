// Computes the traffic of the methods that ours is compared with, such as compressed lists and
// counting Bloom filters. The comparison favours them: none pays for headers or a census, and the
// inexact ones get the same false-positive bound.
import { brotliCompressSync, constants } from "node:zlib";
import type { EventSet } from "../events/event-set.js";
import { BloomFilter } from "../filters/bloom.js";
import { smallestDense } from "../filters/sizing.js";
import { ThresholdFilter } from "../filters/threshold.js";
import { withKernel } from "../kernel/scratch.js";
import { Candidates, takeCells } from "../kernel/sparse-filters.js";
import { NO_STRINGS, contentOf, countOf, printEvents } from "../kernel/strings.js";
import { rankHoldings } from "../kernel/tally.js";
import { type Fleet, fleetOf, sum } from "../protocol/fleet.js";

/** Higher levels take minutes on a million events. */
const BROTLI_QUALITY = 7;

/** The usual width of a counting filter's counters. */
const COUNTER_BITS = 4;

function fleetOfSets(sets: readonly EventSet[], threshold: number): Fleet {
  return fleetOf(
    sets.map((set) => ({ events: countOf(set), bytes: 0 })),
    threshold,
  );
}

/** Each list sorted and compressed, as bytes or as text, whichever is smaller; a bit back for each event. */
export function brotliBytes(sets: readonly EventSet[]): number {
  const params = { [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY };
  return sum(
    sets.map((set) => {
      const holders = { ...NO_STRINGS, offsets: new Uint32Array(set.offsets.length) };
      const sorted = rankHoldings([{ events: set, holders }]).events;

      // Bare bytes can be cut into events again only if all have one length, or a tag that says it.
      const isSelfDelimiting = set.offsets.every((offset, i) => offset === i * set.offsets[1]);
      const forms = [printEvents(sorted).bytes, ...(isSelfDelimiting ? [contentOf(sorted)] : [])];
      return (
        Math.min(...forms.map((form) => brotliCompressSync(form, { params }).length)) +
        countOf(set) / 8
      );
    }),
  );
}

/** Counting filters up, to be summed, and the threshold filter down. Their size follows from their shape. */
export function countingBloomBytes(
  sets: readonly EventSet[],
  threshold: number,
  fp: number,
): number {
  const { alpha, largest, monitors } = fleetOfSets(sets, threshold);
  const cells = smallestDense(alpha * largest, fp, Number.MAX_SAFE_INTEGER)?.cells ?? Infinity;
  return (monitors * cells * (COUNTER_BITS + 1)) / 8;
}

/** Truncated hashes, sorted, with their gaps in the best Golomb code; a bit back for each. */
export function golombBytes(sets: readonly EventSet[], threshold: number, fp: number): number {
  const range = Math.ceil(fleetOfSets(sets, threshold).sumOfAlphaLargest / fp);
  return sum(
    sets.map((set) => {
      const values = withKernel((_, scratch) =>
        takeCells(new Candidates(scratch, set.hashes).occupiedCells(BigInt(range))),
      );
      const divisor = Math.max(1, Math.round((Math.LN2 * range) / Math.max(1, values.length)));
      const width = Math.ceil(Math.log2(divisor));

      let bits = values.length;
      let next = 0;
      for (const value of Float64Array.from(values, Number)) {
        const gap = value - next;
        bits +=
          Math.floor(gap / divisor) + 1 + width - Number(gap % divisor < 2 ** width - divisor);
        next = value + 1;
      }
      return bits / 8;
    }),
  );
}

export interface Hypercube {
  readonly trips: number;
  readonly bytes: number;
  /** What one peer sends and receives. */
  readonly bytesAtPeer: number;
  /** For each peer, which of its events it takes to be everywhere. */
  readonly marks: Uint8Array[];
}

/**
 * With no coordinator, and only for w = a: 2^d peers swap Bloom filters along each of a hypercube's
 * d dimensions, and keep the AND.
 */
export function runHypercube(sets: readonly EventSet[], fp: number): Hypercube {
  const { shape } = BloomFilter.byAccuracy({ events: fleetOfSets(sets, 1).largest, fp });
  let filters = sets.map((set) => new BloomFilter(shape).addHashes(set.hashes));

  const trips = Math.log2(sets.length);
  let bytes = 0;
  for (let dimension = 0; dimension < trips; dimension++) {
    bytes += sum(filters.map((filter) => filter.bitmap.length));
    filters = filters.map(
      (own, peer, all) => new ThresholdFilter([own, all[peer ^ (1 << dimension)]], 2).master,
    );
  }

  const marks = sets.map((set, peer) => filters[peer].hasHashes(set.hashes));
  return { trips, bytes, bytesAtPeer: (2 * bytes) / sets.length, marks };
}
