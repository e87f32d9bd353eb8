// Reads the times that one file's records state.
import type { Schema } from "../format.js";
import { type TimeOptions, TimeParser } from "../time.js";
import type { SourceSettings } from "./selection.js";

/** The times of one batch, by row. */
export interface Stamps {
  /** In milliseconds since 1970. It is NO_STAMP if a record states none, and NaN if it is unreadable. */
  readonly times: Float64Array;
  /** One where the day and the month could have been the other way round. Undefined if nowhere. */
  readonly isGuessed: Uint8Array | undefined;
}

export const NO_STAMP = Infinity;

export class StampReader {
  readonly options: TimeOptions;
  readonly #parser: TimeParser;
  /** Neighbouring records mostly have the same time. */
  #last = { text: "", time: NO_STAMP, isGuessed: false };

  /** `writtenAt` is when the file was last written to, if that is known. */
  constructor(settings: SourceSettings, schema: Schema, writtenAt: number | undefined) {
    this.options = {
      zone: schema.zone ?? settings.timezone,
      isDayFirst: schema.isDayFirst ?? settings.dayFirst,
      latest: Math.min(Date.now(), writtenAt ?? Infinity),
    };
    this.#parser = new TimeParser(this.options);
  }

  /** A time in the one spelling in which times are compared, or an empty text if it is no time. */
  spell(text: string): string {
    const date = new Date(this.#read(text).time);
    return Number.isNaN(date.getTime()) ? "" : date.toISOString();
  }

  /** `texts` has the time of each of `rows`, in a table of `rowCount` rows. */
  readAll(texts: readonly string[], rows: Uint32Array, rowCount: number): Stamps {
    const times = new Float64Array(rowCount);
    let isGuessed: Uint8Array | undefined;
    for (let i = 0; i < rows.length; i++) {
      const stamp = this.#read(texts[i]);
      times[rows[i]] = stamp.time;
      if (stamp.isGuessed) (isGuessed ??= new Uint8Array(rowCount))[rows[i]] = 1;
    }
    return { times, isGuessed };
  }

  #read(text: string): { time: number; isGuessed: boolean } {
    if (text !== this.#last.text) {
      const time = this.#parser.read(text);
      this.#last = {
        text,
        time: text === "" ? NO_STAMP : time,
        isGuessed: this.#parser.hasGuessed,
      };
    }
    return this.#last;
  }
}
