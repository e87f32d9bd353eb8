// How a filter's size, hashes, false-positive rate and compressed size depend on each other.
// The equations are those of Zhou, Zhou and Chen, "Threshold-Based Widespread Event Detection".
import { HASHES_MAX } from "../limits.js";
import { binaryEntropy } from "./entropy.js";

/** The size of a filter. */
export interface Dimensions {
  /** The number of positions, `m`. */
  readonly cells: number;
  /** The number of cells that each event sets, `k`. */
  readonly hashes: number;
}

/** The chance that two events have the same 64-bit hash. */
const HASH_COLLISION = 2 ** -64;

/** The chance that a given cell is set after `draws` draws: one minus Equation 3. */
export function fillAfter(draws: number, cells: number): number {
  if (draws === 0) return 0;

  // Hashes do not divide evenly among cells, so a cell may own one more than its share.
  const hit = Math.min(1, 1 / cells + HASH_COLLISION);
  return -Math.expm1(draws * Math.log1p(-hit));
}

/**
 * A bound on the chance that `events` other events set all the cells of a given one.
 *
 * Equation 2, fill^k, is too low for small filters, where an event may draw one cell twice. Draw j
 * repeats an earlier one with probability at most j/m, and then passes for nothing.
 */
export function falsePositiveBound({ cells, hashes }: Dimensions, events: number): number {
  const fill = fillAfter(hashes * events, cells);
  let bound = fill;
  for (let draw = 1; draw < hashes; draw++) bound *= fill + (1 - fill) * Math.min(1, draw / cells);

  // All of an event's cells follow from its one hash.
  return hashes === 1 ? bound : Math.min(1, bound + events * HASH_COLLISION);
}

/** The least whole number up to `most` that passes a test which all larger ones pass too. */
export function leastPassing(most: number, passes: (value: number) => boolean): number | undefined {
  if (!passes(most)) return undefined;

  let fails = 0;
  let holds = most;
  for (;;) {
    const middle = Math.floor(fails + (holds - fails) / 2);
    if (middle <= fails || middle >= holds) return holds;
    if (passes(middle)) holds = middle;
    else fails = middle;
  }
}

/** The fewest cells, up to `cellsMax`, with which `hashes` hashes keep the bound. */
export function leastCells(
  hashes: number,
  events: number,
  bound: number,
  cellsMax: number,
): number | undefined {
  return leastPassing(cellsMax, (cells) => falsePositiveBound({ cells, hashes }, events) <= bound);
}

/** The smallest uncompressed filter that keeps the bound: Equations 14 to 16, solved exactly. */
export function smallestDense(
  events: number,
  bound: number,
  cellsMax: number,
): Dimensions | undefined {
  return neighbours(-Math.log2(bound))
    .map((hashes) => ({ hashes, cells: leastCells(hashes, events, bound, cellsMax) ?? Infinity }))
    .filter(({ cells }) => cells <= cellsMax)
    .sort((a, b) => a.cells - b.cells)
    .at(0);
}

/** The number of hashes with the fewest false positives in a filter of this size: Equation 11. */
export function bestHashes(cells: number, events: number): number {
  const [fewer, more] = neighbours((Math.LN2 * cells) / Math.max(1, events));
  const boundWith = (hashes: number): number => falsePositiveBound({ cells, hashes }, events);
  return boundWith(more) < boundWith(fewer) ? more : fewer;
}

/** The whole numbers of hashes on either side of an ideal one. Either may be the better. */
function neighbours(ideal: number): number[] {
  return [Math.floor(ideal), Math.ceil(ideal)].map((k) => Math.min(HASHES_MAX, Math.max(1, k)));
}

/** The bits that a filter takes once it is compressed, m × H(p). */
export function compressedBits({ cells, hashes }: Dimensions, events: number): number {
  return cells * binaryEntropy(fillAfter(hashes * events, cells));
}

/** The most cells, up to `cellsMax`, that compress to `bits`: Equations 17 and 21. */
export function mostCells(hashes: number, events: number, bits: number, cellsMax: number): number {
  // A filter with fewer events than planned can be larger only if it is over half full.
  const isTooLarge = (cells: number): boolean =>
    cells * binaryEntropy(Math.min(0.5, fillAfter(hashes * events, cells))) > bits;

  const tooLarge = leastPassing(cellsMax, isTooLarge);
  return tooLarge === undefined ? cellsMax : Math.max(1, tooLarge - 1);
}
