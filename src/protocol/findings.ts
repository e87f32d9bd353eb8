import { textsOf } from "../events/text.js";
import { type Holdings, holdersOf } from "../kernel/tally.js";

/** A widespread event. */
export interface Finding {
  readonly event: string;
  /** The monitors that hold it, in the order in which they were given. */
  readonly monitors: string[];
}

/** Spells holdings out. `names` has the monitors' names by slot. */
export function findingsOf(holdings: Holdings, names: readonly string[]): Finding[] {
  return textsOf(holdings.events).map((event, i) => {
    return { event, monitors: holdersOf(holdings, i).map((slot) => names[slot]) };
  });
}
