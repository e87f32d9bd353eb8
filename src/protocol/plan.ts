// What the two sides of a round agree on before any filter is sent.
import type { CellRange } from "../kernel/coding.js";

export const SCHEMES = ["raw", "tfs", "otfs", "ctfs", "sieve"] as const;

/** A way to find widespread events. docs/method.md describes each. */
export type Scheme = (typeof SCHEMES)[number];

/** The parameters of one round. */
export interface Plan {
  readonly scheme: Scheme;
  /** How many monitors must hold an event, `w`. */
  readonly threshold: number;
  /** Whether the events that pass the filter are then sent and counted, to leave no false ones. */
  readonly exact: boolean;
  /** The filter's size `m` at the last trip; zero for `raw`. */
  readonly cells: bigint;
  /** How many cells each event sets, `k`; zero for `raw`. */
  readonly hashes: number;
  /** For each trip after the first, how many more bits of the hash it looks at. */
  readonly splits: readonly number[];
  /** How many parts the round is cut into. */
  readonly shards: number;
  /** The worst-case chance that an event held by too few monitors passes the filter. */
  readonly fpBound: number;
}

/** The hashes from `first` up to `end`. */
export interface HashRange {
  readonly first: bigint;
  readonly end: bigint;
}

/** Whether a scheme sends its filters as plain bitmaps, in which an event may set several cells. */
export function isDense(scheme: Scheme): boolean {
  return scheme === "tfs" || scheme === "otfs";
}

/** How many trips carry filters. They are numbered from zero, and the names come next. */
export function filterTrips(plan: Plan): number {
  return plan.scheme === "raw" ? 0 : plan.splits.length + 1;
}

/**
 * How many times the coordinator starts every shard; stage s begins at trip s. A dense filter
 * spreads an event over all shards, so its names have to wait until all of them are done.
 */
export function stagesOf(plan: Plan): number {
  return isDense(plan.scheme) && plan.exact ? 2 : 1;
}

/** The number of cells at one trip. */
export function cellsAt(plan: Plan, trip: number): bigint {
  return plan.splits.slice(trip).reduce((cells, bits) => cells >> BigInt(bits), plan.cells);
}

/** A shard's cells at the first trip of a sparse scheme. */
export function cellsOfShard(plan: Plan, shard: number): CellRange {
  const { first, end } = partOf(cellsAt(plan, 0), plan, shard);
  return { first, size: end - first };
}

/** The bytes of a dense filter that belong to a shard. */
export function bytesOfShard(plan: Plan, shard: number): [start: number, end: number] {
  const { first, end } = partOf((plan.cells + 7n) / 8n, plan, shard);
  return [Number(first), Number(end)];
}

/** The hashes of the events that belong to a shard. */
export function hashesOfShard(plan: Plan, shard: number): HashRange {
  if (plan.scheme === "raw" || isDense(plan.scheme)) return partOf(1n << 64n, plan, shard);

  const cells = cellsAt(plan, 0);
  const leastHashIn = (cell: bigint): bigint => ((cell << 64n) + cells - 1n) / cells;
  const { first, end } = partOf(cells, plan, shard);
  return { first: leastHashIn(first), end: leastHashIn(end) };
}

function partOf(whole: bigint, { shards }: Plan, shard: number): HashRange {
  const edge = (index: number): bigint => (whole * BigInt(index)) / BigInt(shards);
  return { first: edge(shard), end: edge(shard + 1) };
}
