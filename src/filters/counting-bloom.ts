import { COUNTING_CELLS_MAX } from "../limits.js";
import { BloomFilter } from "./bloom.js";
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

/** A counter that gets here has lost count, and stays here so that no event is forgotten. */
const SATURATED = 255;

/** A Bloom filter with an 8-bit counter for each cell, so that events can be counted and removed. */
export class CountingBloomFilter extends Filter {
  readonly #counters: Uint8Array;

  /** An empty filter of exactly this shape. */
  constructor(shape: FilterShape) {
    super(shape, COUNTING_CELLS_MAX);
    this.#counters = new Uint8Array(this.cells);
  }

  /** The smallest filter whose false-positive rate is at most `fp` when it holds `events`. */
  static byAccuracy(options: ByAccuracy): CountingBloomFilter {
    return new CountingBloomFilter(denseByAccuracy(options, COUNTING_CELLS_MAX));
  }

  /** The most accurate filter of `bits` bits, eight for each cell, for so many events. */
  static bySize(options: BySize): CountingBloomFilter {
    return new CountingBloomFilter(denseBySize(options, 8, COUNTING_CELLS_MAX));
  }

  /** Reads what `serialize` wrote. Throws a MessageError for anything else. */
  static deserialize(bytes: Uint8Array): CountingBloomFilter {
    const image = readImage("counting filter", bytes, COUNTING_CELLS_MAX);
    checkBodyLength(image, image.shape.cells);

    const filter = new CountingBloomFilter(image.shape);
    filter.#counters.set(image.body);
    return filter;
  }

  add(event: FilterEvent): this {
    this.#step(event, 1);
    return this;
  }

  /**
   * Undoes one `add`. Returns false, and changes nothing, if the filter lacks the event. Remove
   * only what was added: removing a false positive can make the filter forget other events.
   */
  remove(event: FilterEvent): boolean {
    const isPresent = this.has(event);
    if (isPresent) this.#step(event, -1);
    return isPresent;
  }

  has(event: FilterEvent): boolean {
    return this.count(event) > 0;
  }

  /** How often the event was added: never too low, by chance too high. 255 means 255 or more. */
  count(event: FilterEvent): number {
    const cells = this.cellsOf(event);
    let least = SATURATED;
    for (let i = 0; i < this.hashes; i++) least = Math.min(least, this.#counters[cells[i]]);
    return least;
  }

  /** Adds everything that another filter of the same shape holds. */
  merge(other: CountingBloomFilter): this {
    this.checkMatches(other);
    for (let cell = 0; cell < this.cells; cell++) {
      this.#counters[cell] = Math.min(SATURATED, this.#counters[cell] + other.#counters[cell]);
    }
    return this;
  }

  /** A plain filter, an eighth of the size, of the events whose count is `least` or more. */
  toBloomFilter(least = 1): BloomFilter {
    const filter = new BloomFilter(this.shape);
    const floor = Math.min(least, SATURATED);
    for (let cell = 0; cell < this.cells; cell++) {
      if (this.#counters[cell] >= floor) filter.bitmap[cell >>> 3] |= 1 << (cell & 7);
    }
    return filter;
  }

  serialize(): Uint8Array {
    return writeImage("counting filter", this.shape, this.#counters);
  }

  #step(event: FilterEvent, change: 1 | -1): void {
    const cells = this.cellsOf(event);
    for (let i = 0; i < this.hashes; i++) {
      const counter = this.#counters[cells[i]];
      if (counter !== SATURATED) this.#counters[cells[i]] = Math.max(0, counter + change);
    }
  }
}
