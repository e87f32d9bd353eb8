// The one place where records of any format become events.
//
// A reader gives an `EventSink` its records in batches. The sink brings each wanted field to its
// canonical form once, in a `ColumnSet`. Then a `Selector` for each consumer picks rows, accounts
// for the rest, and delivers events. `detect` is one consumer; in a monitor, each rule is one.
import { WidespreadError } from "../../errors.js";
import type { Batch, Schema, Sink } from "../format.js";
import { type NoteKind, Notes, noteOf } from "../notes.js";
import type { Outcome } from "../report.js";
import { markedRowsOf } from "./attempts.js";
import { ColumnSet } from "./column-set.js";
import { RowStatus } from "./row-status.js";
import type { Selection, SourceSettings } from "./selection.js";
import { type Destination, Selector } from "./selector.js";

/** Someone who wants a file's events. */
export interface Consumer {
  readonly selection: Selection;
  readonly destination: Destination;
  /** If it is given, an error in this consumer's work goes to it, and the others carry on. */
  readonly onError?: (error: WidespreadError) => void;
}

export type SinkOutcome = Pick<Outcome, "known" | "records" | "events" | "notes">;

/** Takes the records of one file. */
export class EventSink implements Sink {
  /** The notes that hold for every consumer. */
  readonly notes = new Notes();
  readonly sources: readonly (readonly string[])[];
  readonly wantsEvidence: boolean;
  /** How many rows it has been given. */
  rows = 0;

  readonly #tracksLogins: boolean;
  readonly #columns: ColumnSet;
  /** One for each consumer, unless setting it up has failed. */
  readonly #selectors: (Selector | undefined)[];

  /** `writtenAt` is when the file was last written to, which gives a year to dates that lack one. */
  constructor(
    schema: Schema,
    settings: SourceSettings,
    private readonly consumers: readonly Consumer[],
    writtenAt?: number,
  ) {
    this.#columns = new ColumnSet(schema, settings, writtenAt);
    this.#selectors = consumers.map((consumer) =>
      isolated(
        consumer,
        () => new Selector(this.#columns, consumer.selection, consumer.destination),
      ),
    );
    this.#tracksLogins = consumers.some(({ selection }) => selection.tracksLogins);
    this.wantsEvidence =
      this.#tracksLogins || consumers.some(({ selection }) => selection.needsEvidence);
    this.sources = this.#columns.sources();
  }

  /** What has become of the records so far, for each consumer. */
  outcomes(): SinkOutcome[] {
    return this.#selectors.map((selector) => {
      const notes = new Notes();
      const all = [...this.notes.list(), ...(selector?.notes.list() ?? [])];
      for (const note of all.sort((a, b) => a.line - b.line)) notes.add(note);

      const known = selector?.knownFields() ?? [];
      return { known, records: this.rows, events: selector?.events ?? 0, notes: notes.list() };
    });
  }

  pass(line: string, kind?: NoteKind): void {
    this.rows++;
    if (kind) this.notes.add(noteOf(kind, this.rows, line));
  }

  take(batch: Batch): void {
    const statuses = this.#selectors.map((selector) => selector?.begin(batch, this.rows));
    const marked = this.#tracksLogins ? markedRowsOf(batch) : [];
    const wanted = RowStatus.liveInAny(
      statuses.filter((status) => status !== undefined),
      marked,
    );
    const canonical = this.#columns.canonicalize(batch, wanted, marked);

    statuses.forEach((status, i) => {
      if (status) isolated(this.consumers[i], () => this.#selectors[i]?.select(canonical, status));
    });
    if (!batch.rowsBack) this.rows += batch.dropReasons.length;
  }
}

/** Does some work for one consumer, and gives it the error if it takes errors. */
export function isolated<T>({ onError }: Pick<Consumer, "onError">, work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!onError || !(error instanceof WidespreadError)) throw error;
    onError(error);
    return undefined;
  }
}
