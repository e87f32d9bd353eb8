// Cuts the sieve's filter into trips, coarse to fine. No choice here can change the answer, only
// its cost. The constants are those that measured best on the workloads of `npm run bench`.
import { fillAfter, leastPassing } from "../filters/sizing.js";
import { TRIP_FRAMING_BYTES } from "./costs.js";
import { type Fleet, sum } from "./fleet.js";

export interface Schedule {
  /** At least as many as were asked for, and the same whatever the number of trips. */
  readonly cells: number;
  readonly splits: number[];
}

/** At the first trip, chance alone gives a cell this share of the other votes that it needs. */
const NOISE_SHARE = 0.63;

/** The filter is rounded up to whole first-trip cells. With this many, that is under 1%. */
const COARSE_CELLS_MIN = 256;

/** The share of its later bits that an event saves by a second, a third and a fourth trip. */
const SAVINGS = [0.4, 0.06, 0.015];

/** By number of trips, the splits before the last one, which takes the bits that remain. */
const EARLY_SPLITS: Record<number, number[]> = { 2: [], 3: [3], 4: [2, 3] };

export function scheduleSieve(
  leastCells: number,
  fleet: Fleet,
  shards: number,
  tripsMax = Infinity,
): Schedule {
  // Every event passes, so cells serve only to spread the names over the shards.
  if (fleet.threshold === 1) return { cells: shards, splits: [] };

  const bits = Math.max(0, Math.round(Math.log2(leastCells / coarseCells(fleet))));
  const cells = Math.ceil(leastCells / 2 ** bits) * 2 ** bits;

  const bitsPerMessage = (bits * fleet.sightings) / (fleet.monitors * shards);
  const worthwhile = SAVINGS.filter((share) => share * bitsPerMessage > 8 * TRIP_FRAMING_BYTES);
  return { cells, splits: splitsOf(bits, Math.min(tripsMax, 1 + worthwhile.length)) };
}

/** About 2N/w for monitors of one size. A large monitor still has just one vote, so often less. */
function coarseCells({ sizes, sightings, threshold }: Fleet): number {
  const isQuiet = (cells: number): boolean =>
    sum(sizes.map((events) => fillAfter(events, cells))) <= NOISE_SHARE * (threshold - 1);
  return Math.max(COARSE_CELLS_MIN, leastPassing(sightings + 1, isQuiet) ?? sightings);
}

function splitsOf(bits: number, trips: number): number[] {
  if (trips === 1) return [];

  const early = EARLY_SPLITS[trips];
  if (bits < sum(early) + 2) return splitsOf(bits, trips - 1);

  // With one trip left for many bits, it pays to let fewer events through the first.
  return trips === 2 ? [bits - Math.floor(bits / 12)] : [...early, bits - sum(early)];
}
