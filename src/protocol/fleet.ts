// What the planner needs to know of a census.
import { MONITOR_BYTES_MAX, MONITOR_EVENTS_MAX } from "../limits.js";
import { checkWhole } from "../platform/argument-checks.js";

/** The size of one monitor's set. */
export interface SetSize {
  /** How many distinct events it has. */
  readonly events: number;
  /** The length of all of them together. */
  readonly bytes: number;
}

export interface Fleet {
  /** The paper's a. */
  readonly monitors: number;
  readonly threshold: number;
  /** How many events each monitor has, largest first. */
  readonly sizes: readonly number[];
  /** α = a − w + 1: an event that is not widespread is lacking at this many monitors, or more. */
  readonly alpha: number;
  /** The paper's n*. */
  readonly largest: number;
  readonly sumOfAlphaLargest: number;
  readonly sightings: number;
  readonly bytes: number;
}

export function fleetOf(sizes: readonly SetSize[], threshold: number): Fleet {
  for (const { events, bytes } of sizes) {
    checkWhole("the number of events in a set", events, 0, MONITOR_EVENTS_MAX);
    checkWhole("the number of bytes in a set", bytes, 0, MONITOR_BYTES_MAX);
  }

  const falling = sizes.map((size) => size.events).sort((a, b) => b - a);
  const alpha = sizes.length - threshold + 1;
  return {
    monitors: sizes.length,
    threshold,
    sizes: falling,
    alpha,
    largest: falling[0],
    sumOfAlphaLargest: sum(falling.slice(0, alpha)),
    sightings: sum(falling),
    bytes: sum(sizes.map((size) => size.bytes)),
  };
}

export function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}
