import { VALUE_FLAWS } from "../../kernel/table.js";
import { type Batch, DROP_REASONS, dropReasonCode } from "../format.js";
import { NOTES, type NoteKind, type Notes, noteOf } from "../notes.js";

const LIVE = 0;

/** For each fate, whether its rows go on to give an event. */
const GOES_ON = Uint8Array.from(DROP_REASONS, (reason) =>
  Number(reason === "live" || (reason !== "silent" && !NOTES[reason].skips)),
);

/** Keeps track of what becomes of each row of a batch, so that none is left out uncounted. */
export class RowStatus {
  readonly #dropReasons: Uint8Array;

  /** `linesBefore` is how many rows the file had before this batch. */
  constructor(
    private readonly batch: Batch,
    private readonly notes: Notes,
    private readonly linesBefore: number,
  ) {
    this.#dropReasons = batch.dropReasons;
  }

  /** The rows that have not been left out. The array must not be changed. */
  live(): Uint32Array {
    const dropReasons = this.#dropReasons;
    if (isAllZero(dropReasons)) return countUpTo(dropReasons.length);

    const rows = new Uint32Array(dropReasons.length);
    let count = 0;
    for (let row = 0; row < dropReasons.length; row++) {
      rows[count] = row;
      count += GOES_ON[dropReasons[row]];
    }
    return rows.subarray(0, count);
  }

  /** Takes back the rows that were left out for one reason. */
  restore(kind: NoteKind): void {
    const code = dropReasonCode(kind);
    this.#dropReasons.forEach(
      (reason, row) => (this.#dropReasons[row] = reason === code ? LIVE : reason),
    );
  }

  /** Gives a row its fate, unless it has been left out already. */
  mark(row: number, kind: NoteKind): void {
    if (row < this.#dropReasons.length && GOES_ON[this.#dropReasons[row]])
      this.#dropReasons[row] = dropReasonCode(kind);
  }

  /** Leaves out the rows whose value has a flaw. */
  markFlaws(flaws: Uint8Array): void {
    if (isAllZero(flaws)) return;
    for (let row = 0; row < flaws.length; row++) {
      const flaw = VALUE_FLAWS[flaws[row]];
      if (flaw) this.mark(row, flaw);
    }
  }

  /** Notes a row without changing its fate. */
  remark(row: number, kind: NoteKind, count = 1): void {
    const example = this.notes.has(kind) ? "" : this.batch.exampleOf(row);
    this.notes.add(noteOf(kind, row + 1, example, count), this.linesBefore);
  }

  /** Adds all the fates to the notes. */
  close(): void {
    const dropReasons = this.#dropReasons;
    if (isAllZero(dropReasons)) return;

    const counts = new Uint32Array(DROP_REASONS.length);
    for (let row = 0; row < dropReasons.length; row++) {
      if (dropReasons[row] !== LIVE) counts[dropReasons[row]]++;
    }

    DROP_REASONS.forEach((reason, code) => {
      if (counts[code] === 0 || reason === "live" || reason === "silent") return;
      this.remark(dropReasons.indexOf(code), reason, counts[code]);
    });
  }
}

// In most batches nothing happens to any row. Those need no loop over them.
let zeros = new Uint8Array(0);
let numbers = new Uint32Array(0);

function isAllZero(bytes: Uint8Array): boolean {
  if (zeros.length < bytes.length) zeros = new Uint8Array(2 * bytes.length);
  return Buffer.compare(bytes, zeros.subarray(0, bytes.length)) === 0;
}

function countUpTo(count: number): Uint32Array {
  if (numbers.length < count) numbers = new Uint32Array(2 * count).map((_, i) => i);
  return numbers.subarray(0, count);
}
