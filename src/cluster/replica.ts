// A node's local SQLite copy of the cluster's state, built by applying the entries of both
// replicated logs in order. `ClusterStore` extends it with the writes.
import { EventEmitter } from "node:events";
import { SqliteStore } from "../coordinator/store/sqlite.js";
import { BATCH_FINDINGS } from "../coordinator/store/store.js";
import { WidespreadError } from "../errors.js";
import { Compaction } from "./compaction.js";
import type { Fence, FleetEntry, ResultEntry, TaskOutcome } from "./log-entries.js";
import type { Nats } from "./nats.js";
import { type LogPosition, ReplicatedLog } from "./replicated-log.js";

const FILE = "cluster-copy.db";

export class Replica extends SqliteStore {
  readonly fleet: ReplicatedLog<FleetEntry>;
  readonly results: ReplicatedLog<ResultEntry>;
  /** Emits `begin` when any node acquires a lane, and `end` when a task's outcome is recorded. */
  readonly lanes = new EventEmitter<{ begin: [Fence]; end: [] }>().setMaxListeners(0);

  protected readonly compaction: Compaction;
  /** By lane, the sequence number of its newest fence. */
  readonly #fences = new Map<string, number>();
  readonly #outcomes = new Map<string, TaskOutcome>();

  constructor(nats: Nats, folder: string) {
    super(folder, FILE);
    // The replica is rebuilt at each start, so it need not survive a crash.
    this.database.run("PRAGMA synchronous = OFF");
    this.fleet = new ReplicatedLog(nats, "fleet", (entry) => this.#applyToFleet(entry));
    this.results = new ReplicatedLog(nats, "results", (entry, position) =>
      this.#applyToResults(entry, position),
    );
    this.compaction = new Compaction(this.results, this);
    this.onCursorEvicted = (bouncer) => void this.compaction.dropCursor(bouncer);
  }

  /** Empties the replica, and starts applying both logs from the beginning. */
  async rebuild(): Promise<void> {
    await Promise.all([this.fleet.stop(), this.results.stop()]);
    for (const table of ["settings", "members", "rounds", "findings", "alerts"])
      this.database.run(`DELETE FROM ${table}`);
    this.#fences.clear();
    this.#outcomes.clear();
    this.compaction.clear();
    this.fleet.start();
    this.results.start();
  }

  /** Resolves once all that the logs hold now has been applied. */
  async catchUp(idleTimeoutMs?: number): Promise<void> {
    await Promise.all(
      [this.fleet, this.results].map(async (log) =>
        log.waitUntilApplied(await log.lastSeq(), idleTimeoutMs),
      ),
    );
  }

  outcomeOf(lane: string, task: string): TaskOutcome | undefined {
    return this.#outcomes.get(`${lane} ${task}`);
  }

  override async close(): Promise<void> {
    await Promise.all([this.fleet.stop(), this.results.stop()]);
    await super.close();
  }

  /** Returns whether no later fence has been seen for the lane. */
  protected isCurrent({ lane, seq }: Fence): boolean {
    return seq >= (this.#fences.get(lane) ?? 0);
  }

  async #applyToFleet(entry: FleetEntry): Promise<void> {
    switch (entry.type) {
      case "setting":
        return super.set({ [entry.name]: entry.value });
      case "once":
        await super.setOnce(entry.name, entry.value);
        return;
      case "member":
        await super.addMember(entry.member);
        return;
      case "revoke":
        return super.revokeMember(entry.member, entry.time);
      case "mark":
        return;
      default:
        throw unknownEntry();
    }
  }

  async #applyToResults(entry: ResultEntry, position: LogPosition): Promise<void> {
    const fence = entry.type === "begin" ? { lane: entry.lane, seq: position.seq } : entry.fence;
    if (fence && !this.isCurrent(fence)) return;
    if (fence) this.#fences.set(fence.lane, fence.seq);
    this.compaction.track(entry, position);

    switch (entry.type) {
      case "begin":
        this.lanes.emit("begin", { lane: entry.lane, seq: position.seq });
        return;
      case "end":
        if (entry.covers > (this.outcomeOf(entry.lane, entry.task)?.covers ?? 0))
          this.#outcomes.set(`${entry.lane} ${entry.task}`, entry);
        this.lanes.emit("end");
        return;
      case "setting":
        return super.set({ [entry.name]: entry.value });
      case "seen":
        // The monitors named here are added by the `fleet` log, which may be lagging behind.
        await this.fleet.waitUntilApplied(entry.fleetSeq);
        return super.markSeen(new Map(entry.times));
      case "round":
        await super.addRound(entry.round, entry.id ?? (entry.idOffset ?? 0) + position.seq);
        return;
      case "findings": {
        const { findings, change } = entry;
        const numbers = entry.numbers.map(
          (number, i) => number ?? position.seq * BATCH_FINDINGS + i,
        );
        return change
          ? super.putChanges(findings, change.receivers, { numbers, alertId: change.alertId })
          : super.putFindings(findings, { numbers });
      }
      case "alert":
        return super.addAlert(entry.receivers, entry.alert);
      case "sent":
        return super.removeAlert(entry.receiver, entry);
      case "cursor":
        return super.putCursor(entry.bouncer, entry.cursor);
      case "prune":
        return super.prune(entry.before);
      default:
        throw unknownEntry();
    }
  }
}

function unknownEntry(): WidespreadError {
  return new WidespreadError(
    "the cluster's streams have entries of a later release; upgrade this node",
  );
}
