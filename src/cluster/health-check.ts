// Whether this node can work: it writes to NATS every second, and sees that its copy keeps up.
import { EventEmitter } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import { WidespreadError } from "../errors.js";
import type { Log } from "../platform/log.js";
import { describeError } from "../platform/system-errors.js";
import { checkId } from "./cluster-id.js";
import { HISTORY_RETENTION_MS } from "./compaction.js";
import type { Nats } from "./nats.js";
import type { ClusterStore } from "./store.js";

export const HEALTH_STREAM = "pulse";

const CHECK_MS = 1000;

/** Longer than an election. The fault may then be this node's alone, so its monitors should move. */
const CUT_OFF_MS = 11_000;

export class HealthCheck extends EventEmitter<{ cutOff: [] }> {
  problem: string | undefined;
  /** The cluster's, once it has one. */
  clusterId: string | undefined;

  /** By name, what is to be done as soon as it can be. */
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

  /** It replaces what waits under the same name. */
  whenReady(name: string, work: () => Promise<unknown>): void {
    this.#pendingTasks.delete(name);
    if (this.problem !== undefined) this.#pendingTasks.set(name, work);
    else work().catch(() => this.#pendingTasks.has(name) || this.#pendingTasks.set(name, work));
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
      // What it has missed may have been removed by now.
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
    this.problem =
      error instanceof WidespreadError
        ? error.message
        : `NATS is unreachable, or JetStream has no leader or quorum${/not enabled/.test(describeError(error)) ? "" : ` (${describeError(error)})`}`;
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
