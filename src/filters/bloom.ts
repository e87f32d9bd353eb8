import { countSetBits, setCells, testCells, thresholdBitmaps } from "../kernel/bitmap.js";
import type { Marks } from "../kernel/marks.js";
import { DENSE_CELLS_MAX } from "../limits.js";
import { checkBodyLength, readImage, writeImage } from "./image.js";
import {
  type ByAccuracy,
  type BySize,
  Filter,
  type FilterEvent,
  type FilterShape,
  denseByAccuracy,
  denseBySize,
} from "./shape.js";

/** A set that takes one bit for each cell, never forgets an event, and rarely imagines one. */
export class BloomFilter extends Filter {
  /** @internal Cell c is bit c % 8 of byte c / 8. */
  readonly bitmap: Uint8Array;

  /** An empty filter of exactly this shape. */
  constructor(shape: FilterShape) {
    super(shape, DENSE_CELLS_MAX);
    this.bitmap = new Uint8Array(Math.ceil(this.cells / 8));
  }

  /** The smallest filter whose false-positive rate is at most `fp` when it holds `events`. */
  static byAccuracy(options: ByAccuracy): BloomFilter {
    return new BloomFilter(denseByAccuracy(options, DENSE_CELLS_MAX));
  }

  /** The most accurate filter of `bits` bits for so many events. */
  static bySize(options: BySize): BloomFilter {
    return new BloomFilter(denseBySize(options, 1, DENSE_CELLS_MAX));
  }

  /** Reads what `serialize` wrote. Throws a MessageError for anything else. */
  static deserialize(bytes: Uint8Array): BloomFilter {
    const image = readImage("Bloom filter", bytes, DENSE_CELLS_MAX);
    checkBodyLength(image, Math.ceil(image.shape.cells / 8));

    const filter = new BloomFilter(image.shape);
    filter.bitmap.set(image.body);
    return filter;
  }

  add(event: FilterEvent): this {
    const cells = this.cellsOf(event);
    for (let i = 0; i < this.hashes; i++) this.bitmap[cells[i] >>> 3] |= 1 << (cells[i] & 7);
    return this;
  }

  has(event: FilterEvent): boolean {
    const cells = this.cellsOf(event);
    for (let i = 0; i < this.hashes; i++) {
      if ((this.bitmap[cells[i] >>> 3] & (1 << (cells[i] & 7))) === 0) return false;
    }
    return true;
  }

  /** How many cells are set. */
  countSetCells(): number {
    return countSetBits(this.bitmap);
  }

  serialize(): Uint8Array {
    return writeImage("Bloom filter", this.shape, this.bitmap);
  }

  /** @internal Adds events that are already hashed. */
  addHashes(hashes: BigUint64Array): this {
    setCells(this.bitmap, this.cells, this.hashes, hashes);
    return this;
  }

  /** @internal Looks up events that are already hashed. */
  hasHashes(hashes: BigUint64Array): Marks {
    return testCells(this.bitmap, this.cells, this.hashes, hashes);
  }

  /** @internal The cells that `threshold` or more of this filter and the others have. */
  sharedWith(others: readonly BloomFilter[], threshold: number): BloomFilter {
    const bitmaps = [this, ...others].map((filter) => filter.bitmap);
    const shared = new BloomFilter(this.shape);
    shared.bitmap.set(thresholdBitmaps(bitmaps, threshold));
    return shared;
  }
}
