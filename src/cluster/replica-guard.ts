// Decides whether a node's replica may follow the streams. If NATS has lost data, the replica stays
// as it is, and the node is not ready until `widespread restore` has mended the cluster at any node.
import { EventEmitter } from "node:events";
import { ROUND_OFFSET } from "../coordinator/store/merge.js";
import { Mutex } from "../platform/mutex.js";
import { hasId, rememberedId } from "./cluster-id.js";
import { LACKS_STREAMS } from "./log-comparison.js";
import { encodeEntry } from "./log-messages.js";
import { LogReports } from "./log-reports.js";
import type { Nats } from "./nats.js";
import { type RebuildKind, rebuildReplica } from "./rebuild.js";
import { Diverged } from "./replicated-log.js";
import type { ClusterStore } from "./store.js";
import { HISTORY_RETENTION_MS, MEMBER_TOPIC, mendedTopicOf } from "./topics.js";

/** Emits `diverged` as soon as this node or another one finds that NATS has lost data. */
export class ReplicaGuard extends EventEmitter<{ diverged: [Diverged] }> {
  readonly reports: LogReports;

  readonly #lock = new Mutex();
  readonly #rememberedId: string | undefined;
  /** The connection of the rebuild that is under way. */
  #rebuilding: Nats | undefined;
  /** When this node was last known to have all results. Undefined until its first check. */
  #inStepAt: number | undefined;
  #hasRepeatedRevocations = false;
  #isClosed = false;

  constructor(
    private readonly nats: Nats,
    private readonly store: ClusterStore,
    private readonly data: string,
    private readonly connect: () => Promise<Nats>,
  ) {
    super();
    this.#rememberedId = rememberedId(data);
    this.reports = new LogReports(
      nats,
      store,
      () => this.clusterId,
      () => this.#verify(),
    );
    const announce = (): void => {
      const { divergence } = this;
      if (divergence) this.emit("diverged", divergence);
    };
    this.reports.on("diverged", announce);
    for (const log of store.logs) {
      log.on("diverged", announce);
      log.on("diverged", () => this.reports.publish());
    }
  }

  get clusterId(): string | undefined {
    return this.store.clusterId ?? this.#rememberedId;
  }

  /** What this node has found, or else what another one has reported. */
  get divergence(): Diverged | undefined {
    const own = this.store.fleet.divergence ?? this.store.results.divergence;
    const reported = own ? undefined : this.reports.problem;
    return reported === undefined ? own : new Diverged(reported);
  }

  /** Compares the replica with NATS, and keeps it following. Throws `Diverged` if it must not. */
  check(): Promise<void> {
    return this.#lock.runExclusive(async () => {
      const { store } = this;
      await this.#verify();
      if (store.logs.some((log) => log.divergence)) await this.#followMend();
      else if (await this.#isOutdated()) await this.#rebuild("refresh");

      // While one log has diverged, the other one is still followed, for the sake of revocations.
      if (!this.#isClosed && !this.#lacksPosition) store.start();
      if (store.fleet.divergence) await this.#repeatRevocations();
      else this.#hasRepeatedRevocations = false;

      const { divergence } = this;
      if (divergence) throw divergence;
      this.#inStepAt = Date.now();
    });
  }

  /** If NATS has lost data, writes this node's replica back. Returns whether it had to. */
  mend(): Promise<boolean> {
    return this.#lock.runExclusive(async () => {
      await this.#verify();
      if (!this.divergence) return false;
      await this.#rebuild("mend");
      return true;
    });
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.reports.close();
    if (this.#rebuilding) this.#rebuilding.cutOffReason = "this node is stopping";
    await this.#lock.runExclusive(() => Promise.resolve());
  }

  /** Whether the replica is one that an earlier release has left, which stored no position. */
  get #lacksPosition(): boolean {
    return this.store.hasData && this.store.fleet.appliedSeq === 0;
  }

  /** Brings each log's `divergence` up to date. Throws only if NATS does not answer. */
  async #verify(): Promise<void> {
    if (this.#rebuilding) return;
    const { fleet, results } = this.store;
    const id = this.clusterId;
    if (fleet.appliedSeq === 0 && id !== undefined && !(await hasId(this.nats, id))) {
      fleet.diverge(LACKS_STREAMS);
      return;
    }

    const ignoreDivergence = (error: unknown): void => {
      if (!(error instanceof Diverged)) throw error;
    };
    await Promise.all([fleet, results].map((log) => log.verify().catch(ignoreDivergence)));
    if (!this.#lacksPosition || results.divergence) return;

    // Without a position, the last round's id still tells how far the replica has read.
    const lastRound = (await this.store.rounds({ limit: 1 })).items.at(0)?.id ?? 0;
    const offset = ((await this.store.setting(ROUND_OFFSET)) as number | undefined) ?? 0;
    if (lastRound > 0 && Math.max(1, lastRound - offset) > (await results.lastSeq()))
      results.diverge('the stream "results" lacks rounds that this node has applied');
  }

  /** Whether the replica cannot go on from its position, as compaction may have passed that. */
  async #isOutdated(): Promise<boolean> {
    if (this.#lacksPosition) return true;
    const { results } = this.store;
    const last = results.applied.last();
    const inStepAt = this.#inStepAt ?? last?.time;
    if (inStepAt === undefined || Date.now() - inStepAt < HISTORY_RETENTION_MS / 2) return false;
    return (await results.lastSeq()) > results.appliedSeq;
  }

  /** Rebuilds the replica if another node has mended the cluster since this one has diverged. */
  async #followMend(): Promise<void> {
    const id = this.clusterId;
    if (id === undefined) return;
    for (const { divergence, comparison } of this.store.logs)
      if (divergence && !(await comparison.hasUnapplied(mendedTopicOf(id)))) return;
    await this.#rebuild("follow");
  }

  /**
   * Writes the revocations into the stream again without waiting for the mend, so that they hold at
   * the other nodes even if this one is lost. Applying one twice changes nothing.
   */
  async #repeatRevocations(): Promise<void> {
    const { nats, clusterId } = this;
    if (this.#hasRepeatedRevocations || !clusterId || !(await hasId(nats, clusterId))) return;
    for (const member of await this.store.revocations()) {
      const [message] = encodeEntry({ type: "revoke", member, time: member.revokedAt }, Infinity);
      await nats.client.publish(nats.subject("fleet", MEMBER_TOPIC), message);
    }
    this.#hasRepeatedRevocations = true;
  }

  async #rebuild(kind: RebuildKind): Promise<void> {
    if (this.#isClosed) return;
    const nats = (this.#rebuilding = await this.connect());
    try {
      await rebuildReplica(this.store, nats, this.data, kind);
    } finally {
      this.#rebuilding = undefined;
      await nats.connection.close();
    }
    this.#inStepAt = Date.now();
    this.store.start();
    this.reports.publish();
    if (kind !== "refresh") nats.log.warn({}, "this node has written back what NATS had lost");
  }
}
