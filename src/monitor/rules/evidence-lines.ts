// Keeps the last few log lines that were evidence against each address, for `widespread why`.
import { fieldsOf } from "../../events/text.js";
import type { Attempts } from "../../ingest/select/attempts.js";
import { type HashKey, sliceStrings } from "../../kernel/strings.js";
import {
  EVIDENCE_ADDRESSES_MAX,
  EVIDENCE_ADDRESSES_PER_SAVE_MAX,
  EVIDENCE_LINES_MAX,
  EVIDENCE_LINE_BYTES_MAX,
} from "../../limits.js";
import type { MonitorStore } from "../store/store.js";
import { idsOf } from "./ids.js";

const UNDECIDED = -1;

/** The lines live in the store. Only those that have come since the last save are in memory. */
export class EvidenceLines {
  /** By the address's id. */
  readonly #unsaved = new Map<number, { address: string; lines: string[] }>();

  constructor(
    private readonly store: MonitorStore,
    private readonly key: HashKey,
  ) {}

  /** Takes the lines of a batch's hits. `isEvidence` says, by a hit's index, whether it has counted. */
  add(attempts: Attempts, rows: Uint32Array, isEvidence: (hit: number) => boolean): void {
    const { values, indexByRow } = attempts.addresses;
    const ids = idsOf(values, this.key);

    // Going backwards finds each address's last rows, and no text is made of the others.
    const lastRows = new Map<number, number[]>();
    const stillWanted = new Int8Array(ids.length).fill(UNDECIDED);
    let room = EVIDENCE_ADDRESSES_PER_SAVE_MAX - this.#unsaved.size;
    for (let i = rows.length - 1; i >= 0; i--) {
      const index = indexByRow[rows[i]];
      if (stillWanted[index] === 0 || !isEvidence(i)) continue;

      if (stillWanted[index] === UNDECIDED) {
        const isTaken = this.#unsaved.has(ids[index]) || room-- > 0;
        stillWanted[index] = isTaken ? EVIDENCE_LINES_MAX : 0;
        if (!isTaken) continue;
        lastRows.set(index, []);
      }
      stillWanted[index]--;
      lastRows.get(index)?.unshift(rows[i]);
    }

    for (const [index, own] of lastRows) {
      const known = this.#unsaved.get(ids[index]);
      const address = known?.address ?? fieldsOf(sliceStrings(values, index, index + 1))[0][0];
      const lines = own.map((row) => shortCopyOf(attempts.lineOf(row)));
      this.#unsaved.set(ids[index], { address, lines: lastOf(known?.lines ?? [], lines) });
    }
  }

  /** The lines of an address in its canonical spelling, the oldest first. */
  linesOf(address: string): string[] {
    const unsaved = [...this.#unsaved.values()].find((entry) => entry.address === address);
    return lastOf(this.store.evidence(address), unsaved?.lines ?? []);
  }

  /** Stores the new lines, inside the caller's transaction. */
  save(): void {
    if (this.#unsaved.size === 0) return;

    for (const { address, lines } of this.#unsaved.values())
      this.store.saveEvidence(address, lastOf(this.store.evidence(address), lines));
    this.store.limitEvidence(EVIDENCE_ADDRESSES_MAX);
    this.store.afterCommit(() => this.#unsaved.clear());
  }
}

/** Several rules may give the same line, and so may reading a log again. */
function lastOf(earlier: readonly string[], later: readonly string[]): string[] {
  if (later.length >= EVIDENCE_LINES_MAX) return later.slice(-EVIDENCE_LINES_MAX);
  return [...earlier.filter((line) => !later.includes(line)), ...later].slice(-EVIDENCE_LINES_MAX);
}

/** The copy lets go of the block that the line is a part of. */
function shortCopyOf(line: string | Uint8Array): string {
  return Buffer.from(line.slice(0, EVIDENCE_LINE_BYTES_MAX)).toString(
    "utf8",
    0,
    EVIDENCE_LINE_BYTES_MAX,
  );
}
