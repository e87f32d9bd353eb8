// Takes the errors of a node's background tasks, which have no caller to throw to. Each is logged,
// at a limited rate, and one that stops the node's work also makes the node not ready.
import type { Log } from "../platform/log.js";
import { describeError } from "../platform/system-errors.js";

/** A task that keeps failing is logged once in this time. */
const LOG_INTERVAL_MS = 60_000;

/** Tasks are named by what they do, in words that follow "this node cannot". */
export class BackgroundFailures {
  /** By task, when it was last logged, and how often it has failed since. */
  readonly #logged = new Map<string, { at: number; unlogged: number }>();
  /** By task, the failures that keep this node from being ready. */
  readonly #problems = new Map<string, string>();

  constructor(private readonly log: Log) {}

  /** Why this node cannot do its work, or undefined if it can. */
  get problem(): string | undefined {
    return [...this.#problems.values()].at(0);
  }

  /** Logs the failure of a task that is tried again, or that the node can do without. */
  report(task: string, error: unknown): void {
    const last = this.#logged.get(task);
    if (last && performance.now() - last.at < LOG_INTERVAL_MS) {
      last.unlogged++;
      return;
    }

    this.#logged.set(task, { at: performance.now(), unlogged: 0 });
    const failures = 1 + (last?.unlogged ?? 0);
    this.log.warn({ failures }, `this node cannot ${task}: ${describeError(error)}`);
  }

  /** Returns a handler for a promise's `catch` that reports the error. */
  reporter(task: string): (error: unknown) => void {
    return (error) => this.report(task, error);
  }

  /** Like `report`, and the node is not ready until `resolve` is called for the task. */
  reportProblem(task: string, error: unknown): void {
    this.#problems.set(task, `it cannot ${task}: ${describeError(error)}`);
    this.report(task, error);
  }

  resolve(task: string): void {
    if (this.#problems.delete(task)) this.log.info({}, `this node can ${task} again`);
  }
}
