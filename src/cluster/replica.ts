// A node's durable SQLite copy of the cluster's state, built by applying the entries of both
// replicated logs in order. Each entry is committed together with the log's new position.
// `ClusterStore` extends it with the writes.
import { EventEmitter } from "node:events";
import { isDeepStrictEqual } from "node:util";
import { afterYielding } from "../coordinator/store/queries.js";
import { SqliteStore } from "../coordinator/store/sqlite.js";
import { BATCH_FINDINGS, type BouncerCursor, RESTORED } from "../coordinator/store/store.js";
import type { Transaction } from "../coordinator/store/transaction.js";
import { WidespreadError } from "../errors.js";
import { AppliedMessages } from "./applied-messages.js";
import { Compaction } from "./compaction.js";
import type { Fence, FleetEntry, ResultEntry, TaskOutcome } from "./log-entries.js";
import { LogState } from "./log-state.js";
import type { Nats } from "./nats.js";
import { ReplicatedLog } from "./replicated-log.js";

export const REPLICA_FILE = "cluster-copy.db";

const TABLES = [
  "settings",
  "members",
  "revocations",
  "rounds",
  "findings",
  "alerts",
  "log_messages",
  "log_state",
];

export class Replica extends SqliteStore {
  readonly fleet: ReplicatedLog<FleetEntry>;
  readonly results: ReplicatedLog<ResultEntry>;
  /** Emits `begin` when any node acquires a lane, and `end` when a task's outcome is recorded. */
  readonly lanes = new EventEmitter<{ begin: [Fence]; end: [] }>().setMaxListeners(0);

  protected readonly compaction: Compaction;
  /** By lane, the sequence number of its newest fence. */
  readonly #fences = new LogState<number>(this.database, "fence/");
  readonly #outcomes = new LogState<TaskOutcome>(this.database, "outcome/");
  readonly #cursors = new LogState<BouncerCursor>(this.database, "cursor/");

  constructor(
    protected readonly nats: Nats,
    folder: string,
  ) {
    super(folder, REPLICA_FILE);
    const { database } = this;
    // A power cut may then undo the last transactions, and the node reads their entries again.
    database.run("PRAGMA synchronous = NORMAL");
    this.fleet = new ReplicatedLog(
      nats,
      "fleet",
      new AppliedMessages(database, "fleet"),
      (entry, _, record) => afterYielding(() => this.#commitToFleet(entry, record)),
    );
    this.results = new ReplicatedLog(
      nats,
      "results",
      new AppliedMessages(database, "results"),
      (...message) => this.#commitToResults(...message),
    );
    this.compaction = new Compaction(
      this.results,
      new LogState(database, "fullRound/"),
      this,
      nats.failures,
    );
    this.#loadCursors();
    this.onCursorEvicted = (bouncer) => {
      this.#cursors.delete(bouncer);
      void this.compaction.dropCursor(bouncer);
    };
  }

  get logs(): [ReplicatedLog<FleetEntry>, ReplicatedLog<ResultEntry>] {
    return [this.fleet, this.results];
  }

  /** The id of the cluster whose state this is. */
  get clusterId(): string | undefined {
    return this.readSetting("id") as string | undefined;
  }

  get hasData(): boolean {
    return this.readSetting("founded") !== undefined;
  }

  /** Starts applying both logs from their stored positions. */
  start(): void {
    for (const log of this.logs) log.start();
  }

  async stop(): Promise<void> {
    await Promise.all(this.logs.map((log) => log.stop()));
  }

  /** Resolves once all that the logs hold now has been applied. */
  async catchUp(idleTimeoutMs?: number): Promise<void> {
    await Promise.all(
      this.logs.map(async (log) => log.waitUntilApplied(await log.lastSeq(), idleTimeoutMs)),
    );
  }

  /**
   * Replaces all content, in one transaction, with that of another replica's file, and emits what
   * has changed. The logs must be stopped.
   */
  async replaceWith(path: string): Promise<void> {
    const { database, events } = this;
    const [settings, members] = [await this.settings(""), await this.members()];
    database.run("ATTACH ? AS rebuilt", path);
    try {
      this.#durably(() =>
        database.transaction(() => {
          for (const table of TABLES) {
            database.run(`DELETE FROM main.${table}`);
            database.run(`INSERT INTO main.${table} SELECT * FROM rebuilt.${table}`);
          }
        }),
      );
    } finally {
      database.run("DETACH rebuilt");
    }
    for (const log of this.logs) log.reload();
    this.#loadCursors();

    const [newSettings, newMembers] = [await this.settings(""), await this.members()];
    const hashes = new Set(newMembers.map(({ hash }) => hash));
    for (const member of members)
      if (!hashes.has(member.hash)) events.emit("member", { revokedAt: Date.now(), ...member });
    for (const member of newMembers) events.emit("member", member);
    for (const name of new Set([...settings.keys(), ...newSettings.keys(), RESTORED])) {
      const value = newSettings.get(name);
      if (name === RESTORED || !isDeepStrictEqual(value, settings.get(name)))
        events.emit("setting", name, value);
    }
  }

  outcomeOf(lane: string, task: string): TaskOutcome | undefined {
    return this.#outcomes.get(`${lane} ${task}`);
  }

  override async close(): Promise<void> {
    await this.stop();
    await super.close();
  }

  /** Returns whether no later fence has been seen for the lane. */
  protected isCurrent({ lane, seq }: Fence): boolean {
    return seq >= (this.#fences.get(lane) ?? 0);
  }

  #loadCursors(): void {
    for (const [bouncer, cursor] of this.#cursors.entries()) void super.putCursor(bouncer, cursor);
  }

  /** Runs transactions that must survive a power cut, which NATS's copy may not. */
  #durably(work: () => void): void {
    this.database.run("PRAGMA synchronous = FULL");
    try {
      work();
    } finally {
      this.database.run("PRAGMA synchronous = NORMAL");
    }
  }

  #commitToFleet(entry: FleetEntry | undefined, record: () => void): void {
    this.#durably(() =>
      this.commit((transaction) => {
        record();
        if (entry) applyToFleet(entry, transaction);
      }),
    );
  }

  async #commitToResults(
    entry: ResultEntry | undefined,
    seq: number,
    record: () => void,
  ): Promise<void> {
    // The monitors named here are added by the `fleet` log, which may be lagging behind. It may
    // also have been rolled back, and then never reaches that position.
    if (entry?.type === "seen" && entry.fleetSeq > this.fleet.appliedSeq)
      await this.fleet.waitUntilApplied(Math.min(entry.fleetSeq, await this.fleet.lastSeq()));
    // Pruning takes many transactions. After a crash between them, it is done again.
    if (entry?.type === "prune") await super.prune(entry.before);

    await afterYielding(() =>
      this.commit((transaction) => {
        record();
        if (entry) this.#applyToResults(entry, seq, transaction);
      }),
    );
  }

  #applyToResults(entry: ResultEntry, seq: number, transaction: Transaction): void {
    const fence = entry.type === "begin" ? { lane: entry.lane, seq } : entry.fence;
    if (fence && !this.isCurrent(fence)) return;
    if (fence) this.#fences.set(fence.lane, fence.seq);
    this.compaction.track(entry);

    switch (entry.type) {
      case "begin":
        transaction.afterCommit.push(() => this.lanes.emit("begin", { lane: entry.lane, seq }));
        return;
      case "end":
        if (entry.covers > (this.outcomeOf(entry.lane, entry.task)?.covers ?? 0))
          this.#outcomes.set(`${entry.lane} ${entry.task}`, entry);
        transaction.afterCommit.push(() => this.lanes.emit("end"));
        return;
      case "setting":
        transaction.set(entry.name, entry.value);
        return;
      case "seen":
        transaction.markSeen(entry.times);
        return;
      case "round":
        transaction.addRound(entry.round, entry.id ?? (entry.idOffset ?? 0) + seq);
        return;
      case "findings": {
        const { findings, change } = entry;
        const numbers = entry.numbers.map((number, i) => number ?? seq * BATCH_FINDINGS + i);
        if (change)
          transaction.putChanges(findings, change.receivers, { numbers, alertId: change.alertId });
        else transaction.putFindings(findings, { numbers });
        return;
      }
      case "alert":
        transaction.addAlert(entry.receivers, entry.alert);
        return;
      case "sent":
        transaction.removeAlert(entry.receiver, entry.id);
        return;
      case "cursor":
        this.#cursors.set(entry.bouncer, entry.cursor);
        transaction.afterCommit.push(() => void super.putCursor(entry.bouncer, entry.cursor));
        return;
      case "prune":
        return;
      default:
        throw unknownEntry();
    }
  }
}

function applyToFleet(entry: FleetEntry, transaction: Transaction): void {
  switch (entry.type) {
    case "setting":
      transaction.set(entry.name, entry.value);
      return;
    case "once":
      transaction.setOnce(entry.name, entry.value);
      return;
    case "member":
      transaction.addMember(entry.member);
      return;
    case "revoke":
      transaction.revokeMember(entry.member, entry.time);
      return;
    case "mark":
      return;
    default:
      throw unknownEntry();
  }
}

function unknownEntry(): WidespreadError {
  return new WidespreadError(
    "the cluster's streams have entries of a later release; upgrade this node",
  );
}
