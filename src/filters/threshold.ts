// Section IV of Zhou, Zhou and Chen, "Threshold-Based Widespread Event Detection".
import { MONITORS_MAX } from "../limits.js";
import { checkWhole } from "../platform/argument-checks.js";
import type { BloomFilter } from "./bloom.js";
import type { CompressedBloomFilter } from "./compressed-bloom.js";
import type { FilterEvent } from "./shape.js";

/** The kinds of filter that a threshold filter can combine. */
export type Combinable = BloomFilter | CompressedBloomFilter;

/**
 * The cells that at least `threshold` of several filters have. It holds every event that so many
 * of them hold, and by chance a few more.
 */
export class ThresholdFilter<F extends Combinable> {
  /** The paper's T, as an ordinary filter, which can be serialized. */
  readonly master: F;

  /** Combines one filter from each monitor. They must all be of one kind and shape. */
  constructor(filters: readonly F[], threshold: number) {
    checkWhole("the number of filters", filters.length, 1, MONITORS_MAX);
    checkWhole("the threshold", threshold, 1, filters.length);
    this.master = shared(filters, threshold);
  }

  /** True for every event that `threshold` or more of the filters hold. */
  has(event: FilterEvent): boolean {
    return this.master.has(event);
  }

  /** The paper's Tᵢ: the part of the master that concerns the monitor which sent `filter`. */
  replyTo(filter: F): F {
    return shared([this.master, filter], 2);
  }
}

function shared<F extends Combinable>([first, ...others]: readonly F[], threshold: number): F {
  for (const other of others) first.checkMatches(other);

  // The check has shown that all are of one class, which the types cannot say.
  return first.sharedWith(others as never[], threshold) as F;
}
