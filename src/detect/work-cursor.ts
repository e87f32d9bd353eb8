/** How much of a task is done, out of how much. */
export type OnProgress = (done: number, total: number) => void;

const NEXT = 0;
const DONE = 1;

/** What the threads of one task share: the number of the next piece of work, and their progress. */
export class WorkCursor {
  readonly #counters: BigInt64Array;
  #total = 0;

  constructor(
    readonly buffer = new SharedArrayBuffer(16),
    private readonly onProgress?: OnProgress,
  ) {
    this.#counters = new BigInt64Array(buffer);
  }

  /** The number of a piece that no other thread gets. */
  claim(): number {
    return Number(Atomics.add(this.#counters, NEXT, 1n));
  }

  /** Makes every later claim come after the last piece. */
  cancel(): void {
    Atomics.store(this.#counters, NEXT, 1n << 52n);
  }

  /** Adds to the work that is done. */
  addProgress(amount: number, total = this.#total): void {
    this.#total = total;
    const before = Atomics.add(this.#counters, DONE, BigInt(amount));
    this.onProgress?.(Number(before) + amount, total);
  }
}
