// Counts what has become of one rule's records, and notices the patterns that need an operator.
import { NOTES, type Note, type NoteKind, noteTextForMonitor } from "../notes.js";
import type { Counts, Problem } from "./feed.js";

/** This many faulty records with no event between them mean that the format is wrong. */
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

  readonly #unseenFields: Set<string>;
  readonly #streaks = new Map<string, Streak>();
  readonly #failures = new Map<string, { message: string; at: number }>();
  readonly #notedKinds = new Set<NoteKind>();

  /** `fields` are those that the rule names. `warn` gets the first note of each kind that warns. */
  constructor(
    fields: readonly string[],
    private readonly warn: (source: string, note: Note) => void,
  ) {
    this.#unseenFields = new Set(fields);
  }

  add(source: string, { records, events, notes, known = [] }: Counts): void {
    this.lines += records;
    this.#events += events;
    for (const field of known) this.#unseenFields.delete(field);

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

      if (warns && !this.#notedKinds.has(kind)) this.warn(source, note);
      this.#notedKinds.add(kind);
    }
  }

  /** Records that an error has cost this rule some of a source's records. */
  addFailure(source: string, message: string): void {
    this.#failures.set(source, { message, at: Date.now() });
  }

  /** The problems that bear on a window which begins at `since`. */
  problems(since = 0): Problem[] {
    const problems: Problem[] = [];
    for (const [source, { message, at }] of this.#failures)
      if (at >= since) problems.push({ text: `${source}: ${message}`, isLoss: true });

    const { missingField, filtered } = this.skipped;
    if (this.#unseenFields.size > 0 && (missingField ?? filtered)) {
      const fields = [...this.#unseenFields].join(", ");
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
          text: `${source}: line after line is skipped: ${noteTextForMonitor(lastFault)}`,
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
