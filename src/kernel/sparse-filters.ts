// Sparse filters: sorted lists of the cells that are set.
import type { Pointer } from "./exports.js";
import { kernel } from "./instance.js";
import { type Marks, splitMarks } from "./marks.js";
import { type Scratch, move, take, view, withKernel } from "./scratch.js";

/** Distinct cells in rising order. They are in the kernel's memory, and last as long as their scratch. */
export interface CellList {
  readonly pointer: Pointer;
  readonly count: number;
}

export function putCells(scratch: Scratch, cells: BigUint64Array): CellList {
  return { pointer: scratch.put(cells), count: cells.length };
}

export function takeCells({ pointer, count }: CellList): BigUint64Array {
  return take(BigUint64Array, pointer, count);
}

/** The events that are still in the running, as their sorted hashes and their first indexes. */
export class Candidates {
  #count: number;
  readonly #hashes: Pointer;
  readonly #indexes: Pointer;
  readonly #cells: Pointer;

  constructor(scratch: Scratch, hashes: BigUint64Array) {
    this.#count = hashes.length;
    this.#hashes = scratch.put(hashes);
    this.#cells = scratch.reserve(8 * hashes.length);
    this.#indexes = scratch.reserve(4 * hashes.length);
    kernel().countUpTo(this.#indexes, hashes.length);
  }

  get count(): number {
    return this.#count;
  }

  /** The cells that they occupy in a filter of this size. The next call overwrites the list. */
  occupiedCells(size: bigint): CellList {
    const count = kernel().occupiedCells(this.#hashes, this.#count, size, this.#cells);
    return { pointer: this.#cells, count };
  }

  /** Keeps those whose cell is marked. There is a mark for each cell that they occupy. */
  keepInMarkedCells(size: bigint, marks: Marks): void {
    this.#count = withKernel((kernel, scratch) =>
      kernel.keepInMarkedCells(this.#hashes, this.#indexes, this.#count, size, scratch.put(marks)),
    );
  }

  /** Where the remaining ones stood among the hashes at first. */
  indexes(): Uint32Array {
    return take(Uint32Array, this.#indexes, this.#count);
  }
}

/** The marked cells of a list, which is overwritten. */
export function keepMarked({ pointer, count }: CellList, marks: Marks): CellList {
  return withKernel((kernel, scratch) => {
    return { pointer, count: kernel.keepMarked(pointer, count, scratch.put(marks)) };
  });
}

/** For each list, marks the cells that at least `threshold` of the lists have. */
export function markShared(lists: readonly CellList[], threshold: number): Marks[] {
  return withKernel((kernel, scratch) => {
    const counts = lists.map((list) => list.count);
    const total = counts.reduce((sum, count) => sum + count, 0);
    const entries = scratch.reserve(8 * total);
    const marks = scratch.reserve(total);

    let first = 2n ** 64n - 1n;
    let last = 0n;
    let end = entries;
    for (const { pointer, count } of lists) {
      if (count === 0) continue;
      const cells = view(BigUint64Array, pointer, count);
      if (cells[0] < first) first = cells[0];
      if (cells[count - 1] > last) last = cells[count - 1];
      end = move(pointer, 8 * count, end);
    }

    kernel.markShared(entries, total, first, last, threshold, marks);
    return splitMarks(take(Uint8Array, marks, total), counts);
  });
}

/** The cells that stand from `least` to `most` times in some arrays, in order, once each. */
export function cellsByCount(
  arrays: readonly BigUint64Array[],
  least: number,
  most = 2 ** 31,
): BigUint64Array {
  return withKernel((kernel, scratch) => {
    const total = arrays.reduce((sum, array) => sum + array.length, 0);
    const entries = scratch.putAll(arrays);
    return take(BigUint64Array, entries, kernel.cellsByCount(entries, total, least, most));
  });
}

/** The index of the first value that is not below `wanted`. */
export function lowerBound(sorted: BigUint64Array, wanted: bigint): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (sorted[middle] < wanted) low = middle + 1;
    else high = middle;
  }
  return low;
}
