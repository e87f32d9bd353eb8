// Chooses a round's parameters from the census, by either of the paper's two optimizations: the
// least traffic for a false-positive bound, or the fewest false positives for a given traffic.
import { LimitError, UsageError } from "../errors.js";
import {
  type Dimensions,
  bestHashes,
  falsePositiveBound,
  leastCells,
  leastPassing,
  mostCells,
  smallestDense,
} from "../filters/sizing.js";
import {
  DENSE_CELLS_MAX,
  DENSE_ROUND_CELLS_MAX,
  HASHES_MAX,
  SHARDS_MAX,
  SPARSE_CELLS_MAX,
} from "../limits.js";
import { framingBytes, rawRoundBytes } from "./costs.js";
import { type Fleet, type SetSize, fleetOf } from "./fleet.js";
import { type Plan, type Scheme, isDense } from "./plan.js";
import { type PlanOptions, checkPlanOptions, isExact } from "./plan-options.js";
import { scheduleSieve } from "./schedule.js";

const DEFAULT_BOUND = 0.001;

/** TFS cannot reach a fine bound at a sane size, so its default is the paper's larger filter. */
const DEFAULT_TFS_BITS = 15;

/** A shard's counting stays in the cache at this many sightings. */
const SHARD_SIGHTINGS = 2 ** 18;

/** In a large fleet, shards grow to spread each message's header over this many events… */
const SHARD_SIGHTINGS_PER_MONITOR = 2 ** 12;

/** …but not so far that one takes more than some tens of megabytes. */
const SHARD_SIGHTINGS_MAX = 2 ** 21;
const SHARD_BYTES_MAX = 2 ** 25;

/** With more bits than this for each rival, a dense filter is as accurate as the hash. */
const USEFUL_BITS_PER_RIVAL = 100;

/** Plans a round for monitors with sets of these sizes. */
export function planRound(sizes: readonly SetSize[], options: PlanOptions): Plan {
  checkPlanOptions(options, sizes.length);

  const { threshold, scheme = "sieve" } = options;
  const fleet = fleetOf(sizes, threshold);
  const common = { scheme, threshold, exact: isExact(options), splits: [] };

  if (scheme === "raw") {
    const shards = options.shards ?? shardsFor(fleet, 0);
    checkRawFits(sizes, shards, fleet, options);
    return { ...common, cells: 0n, hashes: 0, shards, fpBound: 0 };
  }

  const sized = sizeFilter(scheme, fleet, options);
  const shards = options.shards ?? shardsFor(fleet, isDense(scheme) ? sized.cells : 0);
  const { cells, splits } =
    scheme === "sieve"
      ? scheduleSieve(sized.cells, fleet, shards, options.trips)
      : { cells: sized.cells, splits: [] };

  const { hashes } = sized;
  const fpBound =
    threshold === 1 ? 0 : falsePositiveBound({ cells, hashes }, rivalsOf(scheme, fleet));
  return { ...common, cells: BigInt(cells), hashes, splits, shards, fpBound };
}

/**
 * How many events can give a false positive its missing vote. It lacks α = a − w + 1 monitors or
 * more. The paper takes each of them to be as large as the largest; the sieve asks the census.
 */
function rivalsOf(scheme: Scheme, fleet: Fleet): number {
  return scheme === "sieve" ? fleet.sumOfAlphaLargest : fleet.alpha * fleet.largest;
}

function sizeFilter(scheme: Scheme, fleet: Fleet, options: PlanOptions): Dimensions {
  const { fp, bitsPerEvent, budget } = options;
  if (budget !== undefined)
    return forBits(scheme, fleet, bitsInBudget(scheme, fleet, budget, options));
  if (bitsPerEvent !== undefined) return forBits(scheme, fleet, bitsFor(bitsPerEvent, fleet));
  if (scheme === "tfs" && fp === undefined) {
    return forBits(scheme, fleet, bitsFor(DEFAULT_TFS_BITS, fleet));
  }
  return forBound(scheme, fleet, fp ?? DEFAULT_BOUND);
}

/** OTFS-II, CTFS-II and their like. */
function forBound(scheme: Scheme, fleet: Fleet, bound: number): Dimensions {
  const rivals = rivalsOf(scheme, fleet);
  const cells = leastCells(1, rivals, bound, Number(SPARSE_CELLS_MAX) / 2);
  if (cells === undefined) {
    const finest = falsePositiveBound({ cells: Number(SPARSE_CELLS_MAX) / 2, hashes: 1 }, rivals);
    throw new UsageError(
      `a bound of ${bound} is finer than a 64-bit hash can give for these sets; use ` +
        `${(finest * 1.1).toPrecision(2)} or more, or exact mode, which has no false positives`,
    );
  }
  if (!isDense(scheme)) return { cells, hashes: 1 };
  if (scheme === "tfs") return tfsForBound(fleet, bound);

  const dimensions = smallestDense(rivals, bound, denseCellsMax(fleet));
  if (!dimensions) throw tooLarge(scheme, fleet);
  return dimensions;
}

/** The smallest of the filters that are optimal for one monitor and still keep the bound. */
function tfsForBound(fleet: Fleet, bound: number): Dimensions {
  const optimalWith = (hashes: number): Dimensions => {
    return { hashes, cells: Math.ceil((hashes * Math.max(1, fleet.largest)) / Math.LN2) };
  };
  const hashes = leastPassing(HASHES_MAX, (count) => {
    return falsePositiveBound(optimalWith(count), rivalsOf("tfs", fleet)) <= bound;
  });
  if (hashes === undefined) {
    throw new UsageError(
      `tfs cannot keep a bound of ${bound} at this threshold, because its filters are half full; ` +
        "size it by bits per event, or use otfs",
    );
  }
  if (optimalWith(hashes).cells > denseCellsMax(fleet)) throw tooLarge("tfs", fleet);
  return optimalWith(hashes);
}

/** TFS, OTFS-I, CTFS-I and their like: the best filter that takes `bits` on the wire. */
function forBits(scheme: Scheme, fleet: Fleet, bits: number): Dimensions {
  if (!isDense(scheme)) {
    return { cells: mostCells(1, fleet.largest, bits, Number(SPARSE_CELLS_MAX) / 2), hashes: 1 };
  }
  if (bits > denseCellsMax(fleet)) throw tooLarge(scheme, fleet);

  const tunedFor = scheme === "tfs" ? fleet.largest : rivalsOf(scheme, fleet);
  return { cells: bits, hashes: bestHashes(bits, tunedFor) };
}

function bitsFor(bitsPerEvent: number, fleet: Fleet): number {
  if (bitsPerEvent < 1) {
    throw new UsageError(`${bitsPerEvent} bits per event is too small a budget; give 1 or more`);
  }
  return Math.floor(bitsPerEvent * Math.max(1, fleet.largest));
}

/** The paper's z, from a budget that is its 2az and all the headers. */
function bitsInBudget(scheme: Scheme, fleet: Fleet, budget: number, options: PlanOptions): number {
  const filters = 2 * fleet.monitors;
  const usefulBits = isDense(scheme)
    ? Math.min(denseCellsMax(fleet), USEFUL_BITS_PER_RIVAL * Math.max(1, rivalsOf(scheme, fleet)))
    : Infinity;

  // The 2% is for a filter that compresses a little worse than its entropy.
  const bytesFor = (bits: number): number => {
    const shards = options.shards ?? shardsFor(fleet, isDense(scheme) ? bits : 0);
    const payload = Math.ceil(bits / 8) * (isDense(scheme) ? 1 : 1.02);
    return Math.ceil(filters * payload + fleet.monitors * framingBytes(shards, payload));
  };

  const fewestBits = Math.max(1, fleet.largest);
  if (bytesFor(fewestBits) > budget) throw tooSmall(budget, bytesFor(fewestBits));

  const tooMany = leastPassing(2 ** 52, (bits) => bytesFor(bits) > budget) ?? 2 ** 52;
  return Math.min(usefulBits, tooMany - 1);
}

function checkRawFits(
  sizes: readonly SetSize[],
  shards: number,
  fleet: Fleet,
  { bitsPerEvent, budget }: PlanOptions,
): void {
  const needed = rawRoundBytes(sizes, shards);
  if (budget !== undefined && budget < needed) throw tooSmall(budget, needed);

  const bits = sizes.reduce((most, size) => Math.max(most, 8 * (size.bytes + size.events)), 0);
  if (bitsPerEvent !== undefined && bitsFor(bitsPerEvent, fleet) < bits) {
    throw new UsageError(
      `${bitsPerEvent} bits per event is too small a budget for raw events, ` +
        `which take ${Math.ceil(bits / fleet.largest)}`,
    );
  }
}

/** How many shards a round needs. `denseCells` is the size of its uncompressed filters, if any. */
export function shardsFor(fleet: Fleet, denseCells: number): number {
  const spread = fleet.monitors * SHARD_SIGHTINGS_PER_MONITOR;
  const sightings = Math.min(SHARD_SIGHTINGS_MAX, Math.max(SHARD_SIGHTINGS, spread));
  const bytes = Math.max(fleet.bytes, (fleet.monitors * denseCells) / 8);

  const shards = Math.ceil(Math.max(1, fleet.sightings / sightings, bytes / SHARD_BYTES_MAX));
  return Math.min(SHARDS_MAX, shards);
}

function denseCellsMax(fleet: Fleet): number {
  return Math.min(DENSE_CELLS_MAX, Math.floor(DENSE_ROUND_CELLS_MAX / fleet.monitors));
}

function tooSmall(budget: number, needed: number): UsageError {
  return new UsageError(
    `a budget of ${budget} bytes is too small for these sets; give ${needed} or more`,
  );
}

function tooLarge(scheme: Scheme, fleet: Fleet): LimitError {
  return new LimitError(
    `${scheme} would need more than the ${denseCellsMax(fleet)} cells that each of ` +
      `${fleet.monitors} uncompressed filters may have; ask for less accuracy, or use the sieve`,
  );
}
