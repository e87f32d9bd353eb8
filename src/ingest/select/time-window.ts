// Reads the times of one file's records, and holds them against a fixed or a sliding window.
import type { Sightings } from "../../events/window.js";
import type { Schema } from "../format.js";
import type { NoteKind } from "../notes.js";
import { Clock, type ClockOptions } from "../time.js";
import type { Selection } from "./selection.js";

/** Clocks that are this far apart are still taken to agree. */
const SKEW_MS = 5 * 60_000;

/** Takes events with their times, as a sliding window needs them. */
export interface Timeline {
  readonly moment: () => Moment;
  /** With `monitorBy`, it is also told whose each one is. */
  readonly add: (sightings: Sightings, monitors?: readonly string[]) => void;
}

/** When a batch of records is read. */
export interface Moment {
  readonly now: number;
  /** Earlier records are left out. */
  readonly since: number;
  readonly until?: number;
  /** The time of records that state none. With NaN, they are left out. */
  readonly arrival: number;
  /** Whether `arrival` holds for all records, whatever they state. */
  readonly ignoresStamps?: boolean;
}

export class TimeWindow {
  readonly options: ClockOptions;
  readonly #clock: Clock;
  #last = { text: "", time: NaN };

  /** `writtenAt` is when the file was last written to, if that is known. */
  constructor(
    private readonly selection: Selection,
    schema: Schema,
    writtenAt: number | undefined,
  ) {
    this.options = {
      zone: schema.zone ?? selection.timezone,
      isDayFirst: schema.isDayFirst ?? selection.dayFirst,
      latest: Math.min(Date.now(), writtenAt ?? Infinity),
    };
    this.#clock = new Clock(this.options);
  }

  /** A time in the one spelling in which it is compared, or nothing. */
  spell(text: string): string {
    const date = new Date(this.#read(text));
    return Number.isNaN(date.getTime()) ? "" : date.toISOString();
  }

  /** What there is to say about a record with this time: why it is left out, or a doubt. */
  judge(text: string, now: number): NoteKind | undefined {
    const { since = -Infinity, until = Infinity } = this.selection;
    const stamped = this.#read(text);
    if (Number.isNaN(stamped)) return "noTime";

    const isAhead = stamped > now + SKEW_MS;
    const time = isAhead ? now : stamped;
    if (time < since || time >= until) return "outOfTime";
    return isAhead ? "futureTime" : undefined;
  }

  /** Where a record belongs in a sliding window. Leaving one out for a bad time could be a miss. */
  place(text: string, moment: Moment): { time: number; verdict?: NoteKind } {
    const { now, since, until = Infinity, arrival, ignoresStamps } = moment;
    const hasStamp = text !== "" && !ignoresStamps;
    const stamped = hasStamp ? this.#read(text) : NaN;

    // A time in the future would keep the event beyond its window.
    const time = stamped <= now ? stamped : arrival;
    if (Number.isNaN(time)) return { time, verdict: "noTime" };
    if (time >= until) return { time, verdict: "outOfTime" };
    if (time < since) return { time, verdict: "beforeWindow" };
    if (stamped > now + SKEW_MS) return { time, verdict: "futureTime" };
    return { time, verdict: hasStamp && Number.isNaN(stamped) ? "unreadTime" : undefined };
  }

  /** Whether the time that was last read could have had its day and month the other way round. */
  get hasGuessed(): boolean {
    return this.#clock.hasGuessed;
  }

  #read(text: string): number {
    if (text !== this.#last.text) this.#last = { text, time: this.#clock.read(text) };
    return this.#last.time;
  }
}
