// The ways in which a round ends.
import { MessageError, type MessageFault } from "../errors.js";
import type { Ending } from "./bodies.js";

/**
 * `complete`: every monitor took part to the end. `partial`: some were missing or incomplete, so
 * the answer covers the rest. `undecided`: fewer than `threshold` finished, so an empty answer
 * means nothing.
 */
export type Outcome = "complete" | "partial" | "undecided";

/** Why a monitor was put out of a round. */
export type Dismissal = Exclude<Ending, Outcome>;

const DISMISSALS: Record<Dismissal, [MessageFault, string]> = {
  dropped: ["unexpected", "the coordinator gave up on the monitor"],
  secret: ["key", "the monitor's secret is not the fleet's, so their events would never match"],
  definition: [
    "key",
    "the monitor defines events differently (compare key, prefix, where and window)",
  ],
  oversized: ["oversized", "the monitor's set is past the limit, or larger than it declared"],
  malformed: ["malformed", "the monitor sent something that makes no sense"],
};

export function isOutcome(ending: Ending): ending is Outcome {
  return !(ending in DISMISSALS);
}

export function dismissalError(dismissal: Dismissal): MessageError {
  return new MessageError(...DISMISSALS[dismissal]);
}
