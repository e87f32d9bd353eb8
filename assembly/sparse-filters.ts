// From hashes to the cells of a filter.
import { sipHash13 } from "./siphash";
import { Span } from "./span";

/** floor(hash × cells / 2^64). It keeps order, so sorted hashes give sorted cells. */
function scale(hash: u64, cells: u64): u64 {
  const hashHigh = hash >> 32;
  const hashLow = hash & 0xffffffff;
  const cellsHigh = cells >> 32;
  const cellsLow = cells & 0xffffffff;

  const middle = hashHigh * cellsLow + ((hashLow * cellsLow) >> 32);
  if (cellsHigh == 0) return middle >> 32;
  return hashHigh * cellsHigh + (middle >> 32) + ((hashLow * cellsHigh + <u32>middle) >> 32);
}

/**
 * An event's cell number `draw`. The first comes from the hash itself and the others from the
 * SplitMix64 stream that it seeds. Double hashing would give two events the same k cells with
 * probability 1/m², a floor that small filters notice.
 */
export function cellOf(hash: u64, draw: u32, cells: u64): u64 {
  if (draw == 0) return scale(hash, cells);

  let mixed = hash + <u64>draw * 0x9e3779b97f4a7c15;
  mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9;
  mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111eb;
  return scale(mixed ^ (mixed >> 31), cells);
}

/** Writes the `draws` cells of one event, as numbers that JavaScript can use without a BigInt. */
export function drawCells(
  key0: u64,
  key1: u64,
  start: usize,
  length: u32,
  draws: u32,
  cells: f64,
  out: Span<f64>,
): void {
  const hash = sipHash13(key0, key1, start, length);
  for (let draw: u32 = 0; draw < draws; draw++) out[draw] = <f64>cellOf(hash, draw, <u64>cells);
}

/** Writes the distinct cells that sorted hashes fall in. Returns how many there are. */
export function occupiedCells(hashes: Span<u64>, count: u32, cells: u64, out: Span<u64>): u32 {
  let occupied: u32 = 0;
  let previous = u64.MAX_VALUE;
  for (let i: u32 = 0; i < count; i++) {
    const cell = scale(hashes[i], cells);
    out[occupied] = cell;
    occupied += <u32>(cell != previous);
    previous = cell;
  }
  return occupied;
}

/**
 * Keeps the sorted hashes, and their `labels`, whose cell is marked. `marks` has one byte for
 * each occupied cell. Returns how many are kept.
 */
export function keepInMarkedCells(
  hashes: Span<u64>,
  labels: Span<u32>,
  count: u32,
  cells: u64,
  marks: Span<u8>,
): u32 {
  let kept: u32 = 0;
  let seen: u32 = 0;
  let previous = u64.MAX_VALUE;
  for (let i: u32 = 0; i < count; i++) {
    const hash = hashes[i];
    const cell = scale(hash, cells);
    seen += <u32>(cell != previous);
    previous = cell;

    hashes[kept] = hash;
    labels[kept] = labels[i];
    kept += marks[seen - 1];
  }
  return kept;
}
