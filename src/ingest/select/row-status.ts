// Keeps track of what becomes of each row of a batch, so that none is left out uncounted.
import type { Marks } from "../../kernel/marks.js";
import { VALUE_FLAWS } from "../../kernel/table.js";
import { type Batch, DROP_REASONS, dropReasonCode } from "../format.js";
import { NOTES, type NoteKind, type Notes, noteOf } from "../notes.js";

const LIVE = 0;

/** For each drop reason, whether its rows still give an event, as those with a mere doubt do. */
const IS_LIVE = Uint8Array.from(DROP_REASONS, (reason) =>
  Number(reason === "live" || (reason !== "silent" && !NOTES[reason].skips)),
);

/** One consumer's view of one batch. */
export class RowStatus {
  /** For each row, an index into DROP_REASONS. */
  readonly #reasons: Uint8Array;
  /** The last result of `live`, and whether a row in it may have been left out since. */
  #live: Uint32Array | undefined;
  #isLiveOutdated = false;
  #hasRestored = false;

  /** `rowsBefore` is how many rows the file had before this batch. */
  constructor(
    private readonly batch: Batch,
    private readonly notes: Notes,
    private readonly rowsBefore: number,
  ) {
    this.#reasons = new Uint8Array(batch.dropReasons);
  }

  /** At least the rows that are live in any of several views of a batch, and the `extra` ones. */
  static liveInAny(statuses: readonly RowStatus[], extra: readonly number[]): Uint32Array {
    if (statuses.length === 0) return new Uint32Array(0);
    if (statuses.length === 1 && extra.length === 0) return statuses[0].live();

    const reasons = new Uint8Array(statuses[0].batch.dropReasons);
    // Only `restore` makes a row live that was not so in the batch.
    for (const status of statuses.filter((one) => one.#hasRestored)) {
      const rows = status.live();
      for (let i = 0; i < rows.length; i++) reasons[rows[i]] = LIVE;
    }
    for (const row of extra) reasons[row] = LIVE;
    return liveRowsOf(reasons);
  }

  /** The rows that have not been left out. The array must not be changed. */
  live(): Uint32Array {
    this.#live ??= sharedLiveRowsOf(this.batch.dropReasons);
    if (this.#isLiveOutdated) this.#live = stillLive(this.#live, this.#reasons);
    this.#isLiveOutdated = false;
    return this.#live;
  }

  /** Takes back the rows that were left out for one reason. */
  restore(kind: NoteKind): void {
    const code = dropReasonCode(kind);
    const reasons = this.#reasons;
    for (let row = 0; row < reasons.length; row++) if (reasons[row] === code) reasons[row] = LIVE;
    this.#live = liveRowsOf(reasons);
    this.#hasRestored = true;
  }

  /** Gives a row a reason to leave it out or to doubt it, unless it has been left out already. */
  mark(row: number, kind: NoteKind): void {
    if (row >= this.#reasons.length || !IS_LIVE[this.#reasons[row]]) return;
    this.#reasons[row] = dropReasonCode(kind);
    this.#isLiveOutdated = true;
  }

  /** Leaves out the rows that are not marked. */
  keepOnly(marks: Marks, kind: NoteKind): void {
    const code = dropReasonCode(kind);
    const rows = this.live();
    for (let i = 0; i < rows.length; i++) if (!marks[rows[i]]) this.#reasons[rows[i]] = code;
    this.#isLiveOutdated = true;
  }

  /** Leaves out the rows whose value has a flaw. */
  markFlaws(flaws: Uint8Array): void {
    if (isAllZero(flaws)) return;

    const rows = this.live();
    for (let i = 0; i < rows.length; i++) {
      const flaw = VALUE_FLAWS[flaws[rows[i]]];
      if (flaw) this.mark(rows[i], flaw);
    }
  }

  /** Adds a note about `count` rows, with this one as the example, and changes no row's status. */
  remark(row: number, kind: NoteKind, count = 1): void {
    const example = this.notes.has(kind) ? "" : this.batch.exampleOf(row);
    const place = this.batch.rowsBack ? -this.batch.rowsBack[row] : row;
    this.notes.add(noteOf(kind, place + 1, example, count), this.rowsBefore);
  }

  /** Adds a note for each reason that any row has. */
  close(): void {
    const reasons = this.#reasons;
    if (isAllZero(reasons)) return;

    const counts = new Uint32Array(DROP_REASONS.length);
    for (let row = 0; row < reasons.length; row++) {
      if (reasons[row] !== LIVE) counts[reasons[row]]++;
    }

    DROP_REASONS.forEach((reason, code) => {
      if (counts[code] === 0 || reason === "live" || reason === "silent") return;
      this.remark(reasons.indexOf(code), reason, counts[code]);
    });
  }
}

const liveRowsOfBatches = new WeakMap<Uint8Array, Uint32Array>();

/** Every consumer begins with the rows that the batch's reader has not left out. */
function sharedLiveRowsOf(reasons: Uint8Array): Uint32Array {
  const rows = liveRowsOfBatches.get(reasons) ?? liveRowsOf(reasons);
  liveRowsOfBatches.set(reasons, rows);
  return rows;
}

function stillLive(rows: Uint32Array, reasons: Uint8Array): Uint32Array {
  const kept = new Uint32Array(rows.length);
  let count = 0;
  for (let i = 0; i < rows.length; i++) {
    kept[count] = rows[i];
    count += IS_LIVE[reasons[rows[i]]];
  }
  return kept.subarray(0, count);
}

function liveRowsOf(reasons: Uint8Array): Uint32Array {
  if (isAllZero(reasons)) return countUpTo(reasons.length);

  const rows = new Uint32Array(reasons.length);
  let count = 0;
  for (let row = 0; row < reasons.length; row++) {
    rows[count] = row;
    count += IS_LIVE[reasons[row]];
  }
  return rows.subarray(0, count);
}

// In most batches no row is left out. These two shared arrays spare such batches a loop.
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
