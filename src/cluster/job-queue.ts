// The coordinator's `JobQueue` in a cluster. Each lane, such as a rule or a webhook, has a work
// queue that hands out one job at a time, to any node. That node claims the job, acquires the
// lane's fence, runs the task, and records the outcome in the `results` log.
import { once, setMaxListeners } from "node:events";
import type { KV } from "@nats-io/kv";
import { Unavailable, WidespreadError } from "../errors.js";
import { ROUND_ATTEMPTS_MAX } from "../limits.js";
import type { JobHandler, JobQueue } from "../platform/job-queue.js";
import { describeError } from "../platform/system-errors.js";
import type { HealthCheck } from "./health-check.js";
import type { Fence, TaskOutcome } from "./log-entries.js";
import { type Nats, RETRY_MS, ignoreConflict, tokenOf } from "./nats.js";
import type { ClusterStore } from "./store.js";
import { type Job, WORK_STREAM, WorkQueue } from "./work-queue.js";

/** How often a node that waits for a job checks that NATS has not lost it. */
const JOB_CHECK_MS = 2000;

/** A node that was paused may still be catching up at its first check. */
const CHECKS_UNTIL_LOST = 2;

interface Task {
  readonly task: string;
  /** The scheduled period that the job is for. Absent if the job was requested on demand. */
  readonly period?: number;
  /** The sequence number of the job that the same node last proposed for the lane. */
  readonly previous?: number;
  /** The `covers` of the task's last outcome when the job was made. Only a later one satisfies it. */
  readonly after?: number;
}

/** Whether the outcome is that of a run which began after the job was enqueued. */
function satisfies(outcome: TaskOutcome, seq: number, { after = 0 }: Task): boolean {
  return outcome.covers > after && (outcome.lastJob ?? outcome.covers) >= seq;
}

export class ClusterJobQueue implements JobQueue {
  readonly #lanes = new Map<string, { work: JobHandler; served: Promise<void> }>();
  /** By lane, the sequence number of the last job that this node has proposed. */
  readonly #lastProposals = new Map<string, number>();
  readonly #stopping = new AbortController();

  constructor(
    private readonly nats: Nats,
    private readonly claims: KV,
    private readonly store: ClusterStore,
    private readonly healthCheck: HealthCheck,
  ) {
    setMaxListeners(0, this.#stopping.signal);
  }

  open(lane: string, work: JobHandler): void {
    const options = {
      clusterMax: 1,
      ownMax: () => Number(this.healthCheck.problem === undefined),
      work: (job: Job<Task>) => this.#handle(lane, job),
    };
    const served =
      this.#lanes.get(lane)?.served ?? this.#queueOf(lane).serve(options, this.#stopping.signal);
    this.#lanes.set(lane, { work, served });
  }

  async request(lane: string, task: string): Promise<number | undefined> {
    for (;;) {
      const content = this.#contentOf(lane, task);
      const outcome = await this.#awaitOutcome(
        lane,
        await this.#queueOf(lane).add(content),
        content,
      );
      if (outcome?.error !== undefined) throw new Unavailable(outcome.error);
      if (outcome) return outcome.result;
    }
  }

  /** Enqueues a scheduled task. If NATS is down, the lane's latest is enqueued when it is back. */
  propose(lane: string, task: string, period: number): void {
    const { failures } = this.nats;
    const duty = `schedule the work of ${lane}`;
    this.healthCheck.whenReady(lane, async () => {
      const previous = this.#lastProposals.get(lane);
      const content = { ...this.#contentOf(lane, task), period, previous };
      try {
        this.#lastProposals.set(lane, await this.#queueOf(lane).add(content));
        failures.resolve(duty);
      } catch (error) {
        failures.reportProblem(duty, error);
        throw error;
      }
    });
  }

  async stop(): Promise<void> {
    this.nats.isClosing = true;
    this.#stopping.abort();
    await Promise.all([...this.#lanes.values()].map(({ served }) => served));
  }

  #queueOf(lane: string): WorkQueue<Task> {
    return new WorkQueue(this.nats, tokenOf(lane));
  }

  #contentOf(lane: string, task: string): Task {
    return { task, after: this.store.outcomeOf(lane, task)?.covers };
  }

  /** Resolves with the outcome that satisfies a job, or with undefined if NATS has lost the job. */
  async #awaitOutcome(lane: string, seq: number, content: Task): Promise<TaskOutcome | undefined> {
    const { store, nats } = this;
    let checksMissed = 0;
    for (let checkedAt = performance.now(); ;) {
      const outcome = store.outcomeOf(lane, content.task);
      if (outcome && satisfies(outcome, seq, content)) return outcome;
      if (this.#stopping.signal.aborted) throw new Unavailable("this node is stopping");
      if (nats.cutOffReason !== undefined) throw new Unavailable(nats.cutOffReason);
      if (checksMissed >= CHECKS_UNTIL_LOST) return undefined;

      if (performance.now() - checkedAt < JOB_CHECK_MS) {
        // The only error is the timeout.
        const signal = AbortSignal.timeout(RETRY_MS);
        await once(store.lanes, "end", { signal }).catch(() => undefined);
        continue;
      }

      try {
        // A finished job leaves the queue too, after its outcome has been written. Only a node that
        // is ready is sure to learn of that outcome.
        const isMissed = !(await this.#queueOf(lane).has(seq)) && !this.healthCheck.problem;
        if (isMissed) await store.refresh();
        checksMissed = isMissed ? checksMissed + 1 : 0;
      } catch (error) {
        nats.failures.report("look for a job in its queue", error);
      }
      checkedAt = performance.now();
    }
  }

  async #handle(lane: string, job: Job<Task>): Promise<void> {
    const { store, nats } = this;
    const { task, after = 0 } = job.content;
    const isCovered = (): boolean => {
      const outcome = store.outcomeOf(lane, task);
      return outcome !== undefined && satisfies(outcome, job.seq, job.content);
    };
    if (!(await this.#claim(lane, job)) || isCovered()) return;

    // A run that begins now satisfies every request that has been enqueued so far.
    const { state } = await nats.withRetries(() =>
      nats.manager.streams.info(nats.streamName(WORK_STREAM)),
    );
    const fence = await store.acquireLane(lane);
    try {
      if (isCovered()) return;
      const outcome = await this.#run(fence, job);
      const lastJob = Math.max(job.seq, state.last_seq);
      const covers = Math.max(lastJob, after + 1, (store.outcomeOf(lane, task)?.covers ?? 0) + 1);
      await store.recordOutcome(fence, task, {
        ...outcome,
        covers,
        ...(covers !== lastJob && { lastJob }),
      });
    } finally {
      store.releaseLane(fence);
    }
  }

  /**
   * Claims this attempt at a job, by creating a key. Returns false if another job has claimed the
   * same period. Only creation is used, since updating a key is not safe on every version of NATS.
   */
  async #claim(lane: string, job: Job<Task>, formerHolder = 0): Promise<boolean> {
    const { content, seq, attempt } = job;
    const { period, previous = 0 } = content;
    const group = `${tokenOf(lane)}.${period === undefined ? "asked" : "due"}`;
    const generation = formerHolder > 0 ? `.${formerHolder}` : "";
    const key = `${group}.${period ?? seq}.${attempt}${generation}`;
    const { nats } = this;
    const created = await nats.withRetries(() =>
      ignoreConflict(this.claims.create(key, String(seq))),
    );
    if (created !== undefined) return true;

    // A claim from before this node's previous proposal means that the clock has been set back, and
    // the period has come again. The nodes then compete for a new key, named after the old claim.
    const holder = (await this.claims.get(key))?.string();
    // Each holder is later than the last, unless the queue was made anew and has reused its numbers.
    if (Number(holder) < previous)
      return Number(holder) <= formerHolder || this.#claim(lane, job, Number(holder));

    // If another job holds the key, this job is a duplicate. Otherwise the claimant may have died,
    // so throw, and the queue redelivers the job as a new attempt.
    if (holder !== undefined && holder !== String(seq)) return false;
    throw new Unavailable("this attempt has been claimed before");
  }

  /** Runs the task, and aborts it if the lane is lost. Throws if the job should be redelivered. */
  async #run(fence: Fence, { content, attempt }: Job<Task>): Promise<Omit<TaskOutcome, "covers">> {
    const laneLost = new AbortController();
    const lose = (): void => laneLost.abort();
    const onBegin = ({ lane, seq }: Fence): void => {
      if (lane === fence.lane && seq > fence.seq) lose();
    };
    this.store.lanes.on("begin", onBegin);
    this.healthCheck.on("cutOff", lose);
    this.#stopping.signal.addEventListener("abort", lose);
    if (this.#stopping.signal.aborted) lose();
    try {
      return { result: await this.#lanes.get(fence.lane)?.work(content.task, laneLost.signal) };
    } catch (error) {
      const shouldRetry = error instanceof Unavailable && attempt < ROUND_ATTEMPTS_MAX;
      if (laneLost.signal.aborted || shouldRetry) throw error;
      return {
        error:
          error instanceof WidespreadError ? error.message : `it failed: ${describeError(error)}`,
      };
    } finally {
      this.store.lanes.off("begin", onBegin);
      this.healthCheck.off("cutOff", lose);
      this.#stopping.signal.removeEventListener("abort", lose);
    }
  }
}
