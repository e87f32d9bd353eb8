// What has become of the records that were followed, counted for a report of health.
import { NOTES, type Note, type NoteKind } from "../notes.js";
import type { Outcome } from "../report.js";
import type { Timeline } from "../select/time-window.js";
import type { ReadOptions } from "../read-file.js";

export type Counts = Pick<Outcome, "records" | "events" | "notes">;

/** Where the records of one source go, and how they are read. */
export interface Feed {
  readonly options: ReadOptions;
  readonly timeline: Timeline;
  readonly count: (counts: Counts) => void;
}

export class Progress {
  lines = 0;
  events = 0;
  /** How many lines gave no event, by reason. */
  readonly skipped: Partial<Record<NoteKind, number>> = {};
  readonly #told = new Set<NoteKind>();

  /** `warn` hears of the first line of each kind that deserves a warning. */
  constructor(private readonly warn: (source: string, note: Note) => void) {}

  add(source: string, { records, events, notes }: Counts): void {
    this.lines += records;
    this.events += events;
    for (const note of notes) {
      const { kind, count } = note;
      if (NOTES[kind].skips) this.skipped[kind] = (this.skipped[kind] ?? 0) + count;
      if (!NOTES[kind].warns || this.#told.has(kind)) continue;

      this.#told.add(kind);
      this.warn(source, note);
    }
  }
}
