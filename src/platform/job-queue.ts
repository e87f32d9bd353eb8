// Work that only one coordinator may do at a time: a rule's rounds, or a webhook's deliveries.
import { Mutex } from "./mutex.js";

/** Does one task. The signal means that the lane may have passed to another coordinator. */
export type JobHandler = (task: string, signal: AbortSignal) => Promise<number | undefined>;

/** In each lane, one task runs at a time. */
export interface JobQueue {
  /** Offers to do a lane's work. */
  open(lane: string, work: JobHandler): void;
  /** Resolves with the result of a run that began no earlier than now. Those who wait share it. */
  request(lane: string, task: string): Promise<number | undefined>;
  /** Has a task run for a period, once, however many coordinators propose it. */
  propose(lane: string, task: string, period: number): void;
  /** Resolves once the tasks under way have ended. */
  stop(): Promise<void>;
}

interface Lane {
  handler: JobHandler;
  readonly mutex: Mutex;
  /** By task, the run that has not begun yet. */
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
    // Work reports its own failures.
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
