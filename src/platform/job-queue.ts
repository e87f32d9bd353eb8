// Queues work that only one coordinator may do at a time, such as a rule's rounds or a webhook's
// deliveries. This file has the interface, and its implementation for a single process.
import { Mutex } from "./mutex.js";

/**
 * Runs one task. `signal` aborts when this coordinator stops, or may have lost the lane to another.
 */
export type JobHandler = (task: string, signal: AbortSignal) => Promise<number | undefined>;

/** A lane is a named queue. Each lane runs one task at a time, across all coordinators. */
export interface JobQueue {
  /** Registers this coordinator's handler for a lane's tasks, replacing any earlier one. */
  open(lane: string, work: JobHandler): void;
  /**
   * Asks for a task to be run, and resolves with the result of a run that starts no earlier than
   * now. Requests for the same task that are waiting together share one run.
   */
  request(lane: string, task: string): Promise<number | undefined>;
  /** Schedules a task for a numbered period. It runs once, however many coordinators propose it. */
  propose(lane: string, task: string, period: number): void;
  /** Aborts the handlers' signal, and resolves when the running tasks have ended. */
  stop(): Promise<void>;
}

interface Lane {
  handler: JobHandler;
  readonly mutex: Mutex;
  /** For each task, the run that has been requested but has not started. */
  readonly waiting: Map<string, Promise<number | undefined>>;
  lastPeriod?: number;
}

export class LocalJobQueue implements JobQueue {
  readonly #lanes = new Map<string, Lane>();
  readonly #stopping = new AbortController();

  open(name: string, handler: JobHandler): void {
    const lane = this.#lanes.get(name);
    if (lane) lane.handler = handler;
    else this.#lanes.set(name, { handler, mutex: new Mutex(), waiting: new Map() });
  }

  request(name: string, task: string): Promise<number | undefined> {
    const lane = this.#laneNamed(name);
    const run =
      lane.waiting.get(task) ??
      lane.mutex.runExclusive(() => {
        lane.waiting.delete(task);
        return lane.handler(task, this.#stopping.signal);
      });
    lane.waiting.set(task, run);
    return run;
  }

  propose(name: string, task: string, period: number): void {
    const lane = this.#laneNamed(name);
    // The handler logs its own failures.
    if (lane.lastPeriod !== period) this.request(name, task).catch(() => undefined);
    lane.lastPeriod = period;
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await Promise.all(
      [...this.#lanes.values()].map(({ mutex }) => mutex.runExclusive(() => Promise.resolve())),
    );
  }

  #laneNamed(name: string): Lane {
    const lane = this.#lanes.get(name);
    if (!lane) throw new Error(`the lane ${name} has not been opened`);
    return lane;
  }
}
