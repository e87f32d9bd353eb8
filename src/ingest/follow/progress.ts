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

type CountsByKind = Partial<Record<NoteKind, number>>;

/** What has become of all the records of one source. */
export interface SourceTotals {
  lines: number;
  lastRecordAt: number;
  readonly formats: Set<string>;
  readonly skipped: CountsByKind;
  readonly doubtful: CountsByKind;
}

export class Progress {
  lines = 0;
  /** How many lines gave no event, by reason. */
  readonly skipped: CountsByKind = {};
  /** Set once the backlog has been read. From then on, records should be recent. */
  isLive = false;

  readonly #unseenFields: Set<string>;
  readonly #totals = new Map<string, SourceTotals>();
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

  /** The fields that the rule names, and that no record has had. */
  get unseenFields(): string[] {
    return [...this.#unseenFields];
  }

  /** Returns undefined until the source has given a record. */
  totalsOf(source: string): SourceTotals | undefined {
    return this.#totals.get(source);
  }

  add(source: string, counts: Counts): void {
    const { records, events, notes, known = [] } = counts;
    this.lines += records;
    if (records > 0) this.#addToTotals(source, counts);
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

      if (warns && (note.isNews || !this.#notedKinds.has(kind))) this.warn(source, note);
      this.#notedKinds.add(kind);
    }
  }

  /** Drops the totals and the problems of a source that is no longer read. */
  forget(source: string): void {
    for (const bySource of [this.#totals, this.#streaks, this.#failures]) bySource.delete(source);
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

  #addToTotals(source: string, { records, notes, format, writtenAt = Date.now() }: Counts): void {
    const totals: SourceTotals = this.#totals.get(source) ?? {
      lines: 0,
      lastRecordAt: writtenAt,
      formats: new Set(),
      skipped: {},
      doubtful: {},
    };
    this.#totals.set(source, totals);

    totals.lines += records;
    totals.lastRecordAt = Math.max(totals.lastRecordAt, writtenAt);
    if (format !== undefined) totals.formats.add(format);
    for (const { kind, count } of notes) {
      const byKind = NOTES[kind].skips ? totals.skipped : totals.doubtful;
      byKind[kind] = (byKind[kind] ?? 0) + count;
    }
  }
}
