// The coordinator's `JobQueue` in a cluster. Each lane, such as a rule or a webhook, has a work
// queue that hands out one job at a time, to any node. That node claims the job, acquires the
// lane's fence, runs the task, and records the outcome in the `results` log.
import { once, setMaxListeners } from "node:events";
import { type KV, Kvm } from "@nats-io/kv";
import { Unavailable, WidespreadError } from "../errors.js";
import { ROUND_ATTEMPTS_MAX } from "../limits.js";
import type { JobHandler, JobQueue } from "../platform/job-queue.js";
import { describeError } from "../platform/system-errors.js";
import type { HealthCheck } from "./health-check.js";
import type { Fence, TaskOutcome } from "./log-entries.js";
import { type Nats, RETRY_MS, ignoreConflict, tokenOf } from "./nats.js";
import type { ClusterStore } from "./store.js";
import { type Job, WORK_STREAM, WorkQueue } from "./work-queue.js";

const CLAIMS = "claims";

/**
 * How long a claim is kept. A day is ample, as all nodes propose a period at about the same time.
 */
const CLAIM_TTL_MS = 86_400_000;

interface Task {
  readonly task: string;
  /** The scheduled period that the job is for. Absent if the job was requested on demand. */
  readonly period?: number;
  /** The sequence number of the job that the same node last proposed for the lane. */
  readonly previous?: number;
}

export function openClaims(nats: Nats): Promise<KV> {
  return new Kvm(nats.client).create(nats.streamName(CLAIMS), {
    history: 1,
    ttl: CLAIM_TTL_MS,
    replicas: nats.replicas,
  });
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
    const seq = await this.#queueOf(lane).add({ task });
    for (;;) {
      const outcome = this.store.outcomeOf(lane, task);
      if (outcome && outcome.covers >= seq) {
        if (outcome.error !== undefined) throw new Unavailable(outcome.error);
        return outcome.result;
      }
      if (this.#stopping.signal.aborted) throw new Unavailable("this node is stopping");
      if (this.nats.cutOffReason !== undefined) throw new Unavailable(this.nats.cutOffReason);
      await once(this.store.lanes, "end", { signal: AbortSignal.timeout(RETRY_MS) }).catch(
        () => undefined,
      );
    }
  }

  /** Enqueues a scheduled task. If NATS is down, the lane's latest is enqueued when it is back. */
  propose(lane: string, task: string, period: number): void {
    this.healthCheck.whenReady(lane, async () => {
      const previous = this.#lastProposals.get(lane);
      this.#lastProposals.set(lane, await this.#queueOf(lane).add({ task, period, previous }));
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

  async #handle(lane: string, job: Job<Task>): Promise<void> {
    const { store, nats } = this;
    const { task } = job.content;
    const isCovered = (): boolean => (store.outcomeOf(lane, task)?.covers ?? 0) >= job.seq;
    if (!(await this.#claim(lane, job)) || isCovered()) return;

    // A run that begins now satisfies every request that has been enqueued so far.
    const { state } = await nats.withRetries(() =>
      nats.manager.streams.info(nats.streamName(WORK_STREAM)),
    );
    const fence = await store.acquireLane(lane);
    try {
      if (isCovered()) return;
      const outcome = await this.#run(fence, job);
      await store.recordOutcome(fence, task, {
        ...outcome,
        covers: Math.max(job.seq, state.last_seq),
      });
    } finally {
      store.releaseLane(fence);
    }
  }

  /**
   * Claims this attempt at a job, by creating a key. Returns false if another job has claimed the
   * same period. Only creation is used, since updating a key is not safe on every version of NATS.
   */
  async #claim(lane: string, job: Job<Task>, generation = ""): Promise<boolean> {
    const { content, seq, attempt } = job;
    const { period, previous = 0 } = content;
    const group = `${tokenOf(lane)}.${period === undefined ? "asked" : "due"}`;
    const key = `${group}.${period ?? seq}.${attempt}${generation}`;
    const { nats } = this;
    const created = await nats.withRetries(() =>
      ignoreConflict(this.claims.create(key, String(seq))),
    );
    if (created !== undefined) return true;

    // A claim from before this node's previous proposal means that the clock has been set back, and
    // the period has come again. The nodes then compete for a new key, named after the old claim.
    const holder = (await this.claims.get(key))?.string();
    if (Number(holder) < previous) return this.#claim(lane, job, `.${holder}`);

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
