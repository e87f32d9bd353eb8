import { LimitError, UsageError } from "../errors.js";
import { drawCells } from "../kernel/event-cells.js";
import { type HashKey, hashKeyOf } from "../kernel/strings.js";
import { HASHES_MAX } from "../limits.js";
import { checkBound, checkWhole } from "../platform/argument-checks.js";
import { type Dimensions, bestHashes, smallestDense } from "./sizing.js";

/** What a filter can hold. A string stands for its UTF-8 bytes. */
export type FilterEvent = string | Uint8Array;

/** The key of a filter's hash. */
export interface Keyed {
  /**
   * 16 bytes, all zero by default. Filters can be combined only if they have the same key. A
   * random one keeps strangers from choosing events that collide. It is serialized with the filter.
   */
  readonly key?: Uint8Array;
}

/** Everything that decides which cells an event sets. */
export interface FilterShape extends Dimensions, Keyed {}

/** Asks for the smallest filter that is accurate enough. */
export interface ByAccuracy extends Keyed {
  /** How many distinct events the filter will hold. */
  readonly events: number;
  /** The greatest acceptable chance that `has` is true for an event that was never added. */
  readonly fp: number;
}

/** Asks for the most accurate filter of a given size. */
export interface BySize extends Keyed {
  /** How many distinct events the filter will hold. */
  readonly events: number;
  /** The size of the serialized filter, without its 35 bytes of header and checksum. */
  readonly bits: number;
}

export const KEY_BYTES = 16;

/** What every kind of filter has: a shape, and the way from an event to its cells. */
export abstract class Filter {
  /** The number of positions, `m`. */
  readonly cells: number;
  /** The number of cells that each event sets, `k`. */
  readonly hashes: number;

  readonly #key: Uint8Array;
  readonly #hashKey: HashKey;

  protected constructor(shape: FilterShape, cellsMax: number) {
    const { cells, hashes, key = new Uint8Array(KEY_BYTES) } = shape;
    checkWhole("the number of cells", cells, 1, cellsMax);
    checkWhole("the number of hashes", hashes, 1, HASHES_MAX);
    if (!(key instanceof Uint8Array) || key.length !== KEY_BYTES) {
      throw new UsageError(`a filter's key must be a Uint8Array of ${KEY_BYTES} bytes`);
    }

    this.cells = cells;
    this.hashes = hashes;
    this.#key = Uint8Array.from(key);
    this.#hashKey = hashKeyOf(key);
  }

  /** Pass this to a constructor to get a filter that can be combined with this one. */
  get shape(): Required<FilterShape> {
    return { cells: this.cells, hashes: this.hashes, key: this.#key.slice() };
  }

  /** Adds an event. */
  abstract add(event: FilterEvent): this;

  /** True for every event that was added, and by chance for a few others. */
  abstract has(event: FilterEvent): boolean;

  /** The filter as bytes, in a versioned format with a checksum. */
  abstract serialize(): Uint8Array;

  /** Adds each of the events. */
  addAll(events: Iterable<FilterEvent>): this {
    for (const event of events) this.add(event);
    return this;
  }

  /** The first `hashes` numbers of the result are the event's cells, until the next call. */
  protected cellsOf(event: FilterEvent): Float64Array {
    return drawCells(event, this.#hashKey, this.hashes, this.cells);
  }

  /** @internal */
  matches(other: Filter): boolean {
    return (
      other.constructor === this.constructor &&
      other.cells === this.cells &&
      other.hashes === this.hashes &&
      Buffer.compare(other.#key, this.#key) === 0
    );
  }

  /** @internal */
  checkMatches(other: Filter): void {
    if (this.matches(other)) return;
    throw new UsageError("these filters differ in kind, cells, hashes or key; give all one shape");
  }
}

export function checkEvents(events: number): void {
  checkWhole("the number of events", events, 0);
}

export function denseByAccuracy({ events, fp, key }: ByAccuracy, cellsMax: number): FilterShape {
  checkEvents(events);
  checkBound(fp);

  const dimensions = smallestDense(events, fp, cellsMax);
  if (!dimensions) throw tooAccurate(events, fp, cellsMax);
  return { ...dimensions, key };
}

export function denseBySize(
  { events, bits, key }: BySize,
  bitsPerCell: number,
  cellsMax: number,
): FilterShape {
  checkEvents(events);
  checkWhole("the number of bits", bits, bitsPerCell, cellsMax * bitsPerCell);

  const cells = Math.floor(bits / bitsPerCell);
  return { cells, hashes: bestHashes(cells, events), key };
}

export function tooAccurate(events: number, fp: number, cellsMax: number): LimitError {
  return new LimitError(
    `no filter of up to ${cellsMax} cells holds ${events} events at a bound of ${fp}; raise the bound`,
  );
}
