// Lets the threads of one task divide its pieces among themselves, through shared memory.

/** Receives how much of a task is done, and the total. */
export type OnProgress = (done: number, total: number) => void;

const NEXT = 0;
const DONE = 1;

/** Two atomic counters: the index of the next piece of work, and the amount of work done. */
export class WorkCursor {
  readonly #counters: BigInt64Array;
  #total = 0;

  constructor(
    readonly buffer = new SharedArrayBuffer(16),
    private readonly onProgress?: OnProgress,
  ) {
    this.#counters = new BigInt64Array(buffer);
  }

  /**
   * Returns the index of a piece that no other thread gets. Past the last piece, the task is over.
   */
  claim(): number {
    return Number(Atomics.add(this.#counters, NEXT, 1n));
  }

  /** Moves the cursor past the last piece, so that all threads stop at their next claim. */
  cancel(): void {
    Atomics.store(this.#counters, NEXT, 1n << 52n);
  }

  /** Adds to the amount of work done, and reports the sum over all threads. */
  addProgress(amount: number, total = this.#total): void {
    this.#total = total;
    const before = Atomics.add(this.#counters, DONE, BigInt(amount));
    this.onProgress?.(Number(before) + amount, total);
  }
}
