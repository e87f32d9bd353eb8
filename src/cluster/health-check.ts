// Decides whether this node is ready. Every second it makes a test write to NATS, and checks that
// the replica keeps up with the logs.
import { EventEmitter } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import { WidespreadError } from "../errors.js";
import type { Log } from "../platform/log.js";
import { describeError } from "../platform/system-errors.js";
import { type Nats, isJetStreamAbsent } from "./nats.js";
import type { ReplicaGuard } from "./replica-guard.js";
import { Diverged } from "./replicated-log.js";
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

  /** By name, the tasks to run when NATS is next reachable. */
  readonly #pendingTasks = new Map<string, () => Promise<unknown>>();
  readonly #stopping = new AbortController();
  #failingSince = 0;
  #isDiverged = false;

  constructor(
    private readonly nats: Nats,
    private readonly store: ClusterStore,
    private readonly guard: ReplicaGuard,
    private readonly log: Log,
  ) {
    super();
    this.setMaxListeners(0);
    guard.on("diverged", (error) => this.#fail(error, performance.now()));
    if (guard.divergence) this.#fail(guard.divergence, performance.now());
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
        await this.guard.check();
        await Promise.all([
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
      if (this.isCutOff) await this.guard.reports.ask();
      if (this.guard.divergence) throw this.guard.divergence;
      this.nats.cutOffReason = undefined;
      await this.store.catchUp(2 * CHECK_MS);
      this.log.info({}, "this node is in touch with its cluster again");
    }
    if (this.guard.divergence) throw this.guard.divergence;
    this.problem = undefined;
    this.#isDiverged = false;
    this.store.isReachable = true;
    for (const [name, work] of [...this.#pendingTasks]) this.whenReady(name, work);
  }

  #fail(error: unknown, began: number): void {
    const isFirst = this.problem === undefined;
    this.problem = describeProblem(error);
    this.store.isReachable = false;
    if (isFirst) this.#failingSince = began;

    // A loss of data does not pass by itself, so it is logged also during an outage, and it cuts the
    // node off at once.
    const isLoss = error instanceof Diverged;
    if (isFirst || (isLoss && !this.#isDiverged))
      this.log.error({}, `this node is not ready: ${this.problem}`);
    this.#isDiverged ||= isLoss;
    if (this.isCutOff) this.nats.cutOffReason = this.problem;
    if (this.isCutOff || (!isLoss && performance.now() - this.#failingSince < CUT_OFF_MS)) return;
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
