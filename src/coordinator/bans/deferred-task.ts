// Runs background work a little after it is asked for, so that requests which come close together
// share one run. Runs never overlap.
import type { Log } from "../../platform/log.js";
import { describeError } from "../../platform/system-errors.js";

const RETRY_MS = 5000;

/** A timer cannot wait much longer than this. A run that comes early only asks for the next. */
const DELAY_MS_MAX = 3_600_000;

export class DeferredTask {
  #timer: NodeJS.Timeout | undefined;
  /** When the timer fires, by the clock that is never set. */
  #dueAt = Infinity;
  #running = Promise.resolve();
  #isQueued = false;
  #isStopped = false;

  /** If `work` fails, the error is logged and the work is tried again. */
  constructor(
    private readonly work: () => Promise<void>,
    private readonly log: Log,
  ) {}

  /** Makes a run start after `delayMs` at the latest, or else when the present run has ended. */
  schedule(delayMs: number): void {
    const waitMs = Math.max(0, Math.min(delayMs, DELAY_MS_MAX));
    const dueAt = performance.now() + waitMs;
    if (this.#isStopped || dueAt >= this.#dueAt) return;

    clearTimeout(this.#timer);
    this.#dueAt = dueAt;
    this.#timer = setTimeout(() => {
      this.#dueAt = Infinity;
      void this.run();
    }, waitMs);
  }

  /** Resolves after a run that starts no earlier than now. */
  run(): Promise<void> {
    if (this.#isQueued) return this.#running;

    this.#isQueued = true;
    this.#running = this.#running.then(async () => {
      this.#isQueued = false;
      try {
        await this.work();
      } catch (error) {
        if (!this.#isStopped) this.log.error({}, describeError(error));
        this.schedule(RETRY_MS);
      }
    });
    return this.#running;
  }

  stop(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    return this.#running;
  }
}
