// What has become of the records that were followed, and what in that needs an operator.
import type { Frames } from "../capture/frames.js";
import { NOTES, type Note, type NoteKind, saidToMonitor } from "../notes.js";
import type { ReadOptions } from "../read-file.js";
import type { Outcome } from "../report.js";
import type { Timeline } from "../select/time-window.js";

export type Counts = Pick<Outcome, "records" | "events" | "notes"> &
  Partial<Pick<Outcome, "known">>;

/** Where the records of one source go, and how they are read. */
export interface Feed {
  readonly options: ReadOptions;
  readonly timeline: Timeline;
  readonly count: (counts: Counts) => void;
  /** If it is there, it gets the frames of captures, and nothing else is read. */
  readonly takeFrames?: (frames: Frames, heldBytes: number) => void;
}

export interface Problem {
  readonly text: string;
  /** Whether records are being lost to it. */
  readonly isLoss: boolean;
}

/** So many faulty records, with no event between them, are no strays: the format is wrong. */
const FAULTS_IN_A_ROW = 100;

/** What a source's records have been like since its last good one. */
interface Streak {
  faults: number;
  lastFault?: NoteKind;
  clock?: "behind" | "ahead";
}

export class Progress {
  lines = 0;
  #events = 0;
  /** How many lines gave no event, by reason. */
  readonly skipped: Partial<Record<NoteKind, number>> = {};
  /** Set once the backlog has been read. From then on, records should be recent. */
  isLive = false;

  readonly #unknown: Set<string>;
  readonly #streaks = new Map<string, Streak>();
  readonly #told = new Set<NoteKind>();

  /** `warn` hears of the first line of each kind that deserves a warning. */
  constructor(
    fields: readonly string[],
    private readonly warn: (source: string, note: Note) => void,
  ) {
    this.#unknown = new Set(fields);
  }

  add(source: string, { records, events, notes, known = [] }: Counts): void {
    this.lines += records;
    this.#events += events;
    for (const field of known) this.#unknown.delete(field);

    const streak = (events === 0 ? this.#streaks.get(source) : undefined) ?? { faults: 0 };
    this.#streaks.set(source, streak);
    for (const note of notes) {
      const { kind, count } = note;
      const { skips, warns } = NOTES[kind];
      if (skips) this.skipped[kind] = (this.skipped[kind] ?? 0) + count;
      if (skips && warns && events === 0)
        Object.assign(streak, { faults: streak.faults + count, lastFault: kind });
      if (kind === "beforeWindow" && events === 0 && this.isLive) streak.clock = "behind";
      if (kind === "futureTime") streak.clock = "ahead";

      if (warns && !this.#told.has(kind)) this.warn(source, note);
      this.#told.add(kind);
    }
  }

  problems(): Problem[] {
    const problems: Problem[] = [];
    const { missingField, filtered } = this.skipped;
    if (this.#unknown.size > 0 && (missingField ?? filtered)) {
      const fields = [...this.#unknown].join(", ");
      problems.push({
        text: `no record so far has had the field ${fields}; see \`widespread explain FILE\``,
        isLoss: false,
      });
    }
    if (this.#events === 0 && this.skipped.weakEvidence) {
      problems.push({
        text: "no record so far has been enough to block on; see `any_evidence`",
        isLoss: false,
      });
    }
    for (const [source, { faults, lastFault, clock }] of this.#streaks) {
      if (lastFault && faults >= FAULTS_IN_A_ROW) {
        problems.push({
          text: `${source}: line after line is skipped: ${saidToMonitor(lastFault)}`,
          isLoss: true,
        });
      }
      if (clock) {
        const when = clock === "ahead" ? "in the future" : "before the window";
        problems.push({
          text: `${source}: new lines are stamped ${when}; check the clock or \`timezone\``,
          isLoss: false,
        });
      }
    }
    return problems;
  }
}
