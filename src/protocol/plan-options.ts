import { UsageError } from "../errors.js";
import { MONITORS_MAX, SHARDS_MAX } from "../limits.js";
import { checkBound, checkPositive, checkWhole } from "../platform/argument-checks.js";
import { SCHEMES, type Scheme } from "./plan.js";

/** What a round should find, and what it may cost. Give at most one of `fp`, `bitsPerEvent`, `budget`. */
export interface PlanOptions {
  /** An event is widespread when this many monitors, or more, hold it. */
  readonly threshold: number;
  /** `sieve` by default. */
  readonly scheme?: Scheme;
  /** Send the least that keeps each event's chance of passing wrongly below this. 0.001 by default. */
  readonly fp?: number;
  /** Be as accurate as filters of this many bits for each event of the largest monitor allow. */
  readonly bitsPerEvent?: number;
  /** Be as accurate as this many bytes, in both directions together, allow. Names come on top. */
  readonly budget?: number;
  /** Confirm the events that pass by name. On by default, unless a bound or a size is given. */
  readonly exact?: boolean;
  /** The most trips that the sieve may take. */
  readonly trips?: number;
  /** How many parts to cut the round into. By default each has a few hundred thousand sightings. */
  readonly shards?: number;
}

/** Throws for every mistake that can be seen before the sets' sizes are known. */
export function checkPlanOptions(options: PlanOptions, monitors: number): void {
  const { threshold, scheme, fp, bitsPerEvent, budget, trips, shards } = options;

  checkWhole("the number of monitors", monitors, 1, MONITORS_MAX);
  if (!Number.isInteger(threshold) || threshold < 1 || threshold > monitors) {
    throw new UsageError(
      `the threshold must be a whole number from 1 to ${monitors} (the number of monitors), ` +
        `not ${threshold}`,
    );
  }
  if (scheme !== undefined && !SCHEMES.includes(scheme)) {
    throw new UsageError(`there is no scheme "${scheme}"; choose one of ${SCHEMES.join(", ")}`);
  }

  if (goalsIn(options) > 1) {
    throw new UsageError("give only one of a false-positive bound, bits per event and a budget");
  }
  if (fp !== undefined) checkBound(fp);
  if (bitsPerEvent !== undefined) checkPositive("the bits per event", bitsPerEvent);
  if (budget !== undefined) checkPositive("the budget", budget);

  if (trips !== undefined) checkWhole("the number of trips", trips, 1);
  if (shards !== undefined) checkWhole("the number of shards", shards, 1, SHARDS_MAX);
}

export function isExact(options: PlanOptions): boolean {
  return options.scheme === "raw" || (options.exact ?? goalsIn(options) === 0);
}

function goalsIn({ fp, bitsPerEvent, budget }: PlanOptions): number {
  return [fp, bitsPerEvent, budget].filter((goal) => goal !== undefined).length;
}
