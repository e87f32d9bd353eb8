// Holds records' times against a fixed period, as `detect` has, or a sliding window, as a rule has.
import type { Hits } from "../../events/window.js";
import type { Attempts } from "./attempts.js";
import type { CanonicalBatch, Dictionary } from "./canonical-batch.js";
import type { RowStatus } from "./row-status.js";
import type { Selection } from "./selection.js";
import { NO_STAMP } from "./timestamps.js";

/** A record may be stamped this far in the future before its clock is taken to be wrong. */
const SKEW_MS = 5 * 60_000;

/** Takes events with their times, as a sliding window needs them. */
export interface Timeline {
  readonly moment: () => Moment;
  /** Returns the indexes of the hits that it does not count because their source is trusted. */
  readonly add: (hits: Hits, details: HitDetails) => readonly number[] | undefined;
}

/** More about a batch's hits. It is valid only during the call that is given it. */
export interface HitDetails {
  /** The row of each hit, in rising order. */
  readonly rows: Uint32Array;
  /** By row, how often its record happened. Without it, each happened once. */
  readonly repeats: Uint32Array | undefined;
  /** With `monitorBy`, the names of the monitors of the hits, and of the logins too. */
  readonly monitors: Dictionary<readonly string[]> | undefined;
  /** It is there with `tracksLogins`. */
  readonly attempts: Attempts | undefined;
}

/** The times that matter at the moment when a batch of records is read. */
export interface Moment {
  readonly now: number;
  /** Records from before `since`, and from `until` on, are left out. */
  readonly since: number;
  readonly until?: number;
  /**
   * If it is given, the timeline also gets the hits from this time up to `since`, as history. They
   * are still counted as left out.
   */
  readonly historySince?: number;
  /** The time of records that state none. With NaN, they are left out. */
  readonly arrival: number;
  /** Whether `arrival` holds for all records, whatever they state. */
  readonly ignoresStamps?: boolean;
}

/** Leaves out the rows whose time is missing, or outside the selection's period. */
export function keepInPeriod(stamps: Float64Array, selection: Selection, status: RowStatus): void {
  const { since = -Infinity, until = Infinity } = selection;
  const now = Date.now();
  for (const row of status.live()) {
    const isAhead = stamps[row] > now + SKEW_MS;
    const time = isAhead ? now : stamps[row];
    if (!Number.isFinite(stamps[row])) status.mark(row, "noTime");
    else if (time < since || time >= until) status.mark(row, "outOfTime");
    else if (isAhead) status.mark(row, "futureTime");
  }
}

/**
 * A record whose time is unreadable counts from its arrival, since leaving it out could be a miss.
 * So does one from the future, which would otherwise outstay its window.
 */
export function timeOfRecord(stamp: number, { now, arrival }: Moment): number {
  return stamp <= now ? stamp : arrival;
}

/** Whether all records that are stamped within a span count at their own times. */
export function isWithinWindow(
  [earliest, latest]: CanonicalBatch["span"],
  moment: Moment,
): boolean {
  const { now, since, until = Infinity } = moment;
  return earliest >= since && latest <= now && latest < until;
}

/** Returns the time at which each row counts, and leaves out those that are too old or too new. */
export function placeInWindow(
  stamps: Float64Array,
  moment: Moment,
  status: RowStatus,
): Float64Array {
  const { now, until = Infinity, historySince: since = moment.since } = moment;
  const times = new Float64Array(stamps.length);
  const rows = status.live();
  for (let i = 0; i < rows.length; i++) {
    const row = rows[i];
    const stamp = stamps[row];
    const time = timeOfRecord(stamp, moment);
    times[row] = time;

    if (Number.isNaN(time)) status.mark(row, "noTime");
    else if (time >= until) status.mark(row, "outOfTime");
    else if (time < since) status.mark(row, "beforeWindow");
    else if (stamp > now + SKEW_MS && stamp !== NO_STAMP) status.mark(row, "futureTime");
    else if (Number.isNaN(stamp)) status.mark(row, "unreadTime");
  }
  return times;
}
