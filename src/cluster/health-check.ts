// Decides whether this node is ready. Every second it makes a test write to NATS, and checks that
// the replica keeps up with the logs.
import { EventEmitter } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import { WidespreadError } from "../errors.js";
import type { Log } from "../platform/log.js";
import { describeError } from "../platform/system-errors.js";
import { checkId } from "./cluster-id.js";
import { HISTORY_RETENTION_MS } from "./compaction.js";
import { type Nats, isJetStreamAbsent } from "./nats.js";
import type { ClusterStore } from "./store.js";

/** The stream that takes the test writes. */
export const HEALTH_STREAM = "pulse";

const CHECK_MS = 1000;

/**
 * After this long without NATS, refuse writes and drop our monitors so that they reconnect to
 * another node. It exceeds a JetStream leader election, which stalls all nodes alike.
 */
const CUT_OFF_MS = 11_000;

export class HealthCheck extends EventEmitter<{ cutOff: [] }> {
  /** Why this node is not ready, or undefined if it is. */
  problem: string | undefined;
  /** Once this is set, each check also verifies that NATS still holds this cluster's streams. */
  clusterId: string | undefined;

  /** By name, the tasks to run when NATS is next reachable. */
  readonly #pendingTasks = new Map<string, () => Promise<unknown>>();
  readonly #stopping = new AbortController();
  #failingSince = 0;

  constructor(
    private readonly nats: Nats,
    private readonly store: ClusterStore,
    private readonly log: Log,
  ) {
    super();
    this.setMaxListeners(0);
    void this.#watch();
  }

  get isCutOff(): boolean {
    return this.nats.cutOffReason !== undefined;
  }

  /**
   * Runs the task now, or when NATS is next reachable. A newer task with the same name replaces a
   * pending one.
   */
  whenReady(name: string, work: () => Promise<unknown>): void {
    this.#pendingTasks.delete(name);
    if (this.problem !== undefined) {
      this.#pendingTasks.set(name, work);
      return;
    }
    work().catch((error: unknown) => {
      this.nats.failures.report(`schedule the work of ${name}`, error);
      if (!this.#pendingTasks.has(name)) this.#pendingTasks.set(name, work);
    });
  }

  stop(): void {
    this.#stopping.abort();
  }

  async #watch(): Promise<void> {
    const { signal } = this.#stopping;
    const { nats, store } = this;
    while (await pause(CHECK_MS, true, { signal }).catch(() => false)) {
      const began = performance.now();
      try {
        await Promise.all([
          this.clusterId && checkId(nats, this.clusterId),
          nats.client.publish(nats.subject(HEALTH_STREAM, "beat")),
          store.fleet.checkProgress(),
          store.results.checkProgress(),
        ]);
        if (!signal.aborted) await this.#recover();
      } catch (error) {
        if (!signal.aborted) this.#fail(error, began);
      }
    }
  }

  async #recover(): Promise<void> {
    if (this.problem !== undefined) {
      this.nats.cutOffReason = undefined;
      // Compaction may have deleted entries that this node has missed, so start from scratch.
      if (performance.now() - this.#failingSince > HISTORY_RETENTION_MS / 2) {
        this.#failingSince = performance.now();
        await this.store.rebuild();
      }
      await this.store.catchUp(2 * CHECK_MS);
      this.log.info({}, "this node is in touch with its cluster again");
    }
    this.problem = undefined;
    this.store.isReachable = true;
    for (const [name, work] of [...this.#pendingTasks]) this.whenReady(name, work);
  }

  #fail(error: unknown, began: number): void {
    const isFirst = this.problem === undefined;
    this.problem = describeProblem(error);
    this.store.isReachable = false;
    if (isFirst) {
      this.#failingSince = began;
      this.log.error({}, `this node is not ready: ${this.problem}`);
    }
    if (this.isCutOff || performance.now() - this.#failingSince < CUT_OFF_MS) return;
    this.nats.cutOffReason = this.problem;
    this.emit("cutOff");
  }
}

function describeProblem(error: unknown): string {
  if (error instanceof WidespreadError) return error.message;

  // During an election the client says that JetStream is not enabled, which would mislead.
  const detail = isJetStreamAbsent(error) ? "" : ` (${describeError(error)})`;
  return `NATS is unreachable, or JetStream has no leader or quorum${detail}`;
}
