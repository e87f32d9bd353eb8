// Runs one task on several threads at once, and collects their outputs.
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { kernelModule } from "../kernel/instance.js";
import { THREADS_MAX } from "../limits.js";
import { checkWhole } from "../platform/argument-checks.js";
import { requireFromPackage } from "../platform/package-files.js";
import {
  type InputOf,
  type OutputOf,
  type TaskName,
  type TaskReply,
  type TaskRequest,
  outputOf,
  runTask,
} from "./tasks.js";
import { type OnProgress, WorkCursor } from "./work-cursor.js";

/** More threads than this rarely help, and each takes memory. */
const DEFAULT_THREADS_MAX = 8;

const PROGRESS_EVERY_MS = 100;

/** The calling thread plus worker threads, which are started when a task first needs them. */
export class WorkerPool {
  readonly #workers: Worker[] = [];

  constructor(private readonly threadsMax = Math.min(DEFAULT_THREADS_MAX, availableParallelism())) {
    checkWhole("the number of threads", threadsMax, 1, THREADS_MAX);
  }

  /** Runs a task on up to `threads` threads, this one included. Returns each thread's output. */
  async run<Name extends TaskName>(
    name: Name,
    input: InputOf<Name>,
    threads: number,
    onProgress?: OnProgress,
  ): Promise<OutputOf<Name>[]> {
    const cursor = new WorkCursor(undefined, onProgress);
    const request: TaskRequest = { name, input, cursor: cursor.buffer };
    const workerOutputs = this.#ensureWorkers(Math.min(this.threadsMax, threads) - 1).map(
      async (worker) => {
        worker.postMessage(request);
        const [reply] = (await once(worker, "message")) as [TaskReply];
        return outputOf(reply) as OutputOf<Name>;
      },
    );

    const timer = onProgress && setInterval(() => cursor.addProgress(0), PROGRESS_EVERY_MS);
    try {
      return await Promise.all([runTask(name, input, cursor), ...workerOutputs]);
    } finally {
      clearInterval(timer);
    }
  }

  /** Stops the workers, without waiting for them. */
  close(): void {
    for (const worker of this.#workers.splice(0)) void worker.terminate();
  }

  #ensureWorkers(count: number): Worker[] {
    while (this.#workers.length < count) {
      // The flags of the program that embeds us, such as --input-type, may not suit a worker.
      const options = { workerData: kernelModule(), execArgv: [] };
      this.#workers.push(new Worker(requireFromPackage.resolve("#worker"), options));
    }
    return this.#workers.slice(0, Math.max(0, count));
  }
}
