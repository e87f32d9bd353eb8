// The coordinator's `Store` in a cluster. A write appends an entry to a replicated log, and a read
// goes to this node's replica, so reads keep working while NATS is down.
import { randomUUID } from "node:crypto";
import { setTimeout as pause } from "node:timers/promises";
import { ROUND_OFFSET } from "../coordinator/store/merge.js";
import {
  type Alert,
  type BouncerCursor,
  type FindingRecord,
  type Member,
  OUTBREAK_STATE,
  type RoundRecord,
  type StoredRound,
  laneOfRule,
} from "../coordinator/store/store.js";
import { Unavailable } from "../errors.js";
import type { Fence, ResultEntry, TaskOutcome } from "./log-entries.js";
import { tokenOf } from "./nats.js";
import { Replica } from "./replica.js";
import {
  MEMBER_TOPIC,
  PRUNE_TOPIC,
  activeTopicOf,
  cursorTopicOf,
  historyTopicOf,
  mendedTopicOf,
  onceTopicOf,
  settingTopicOf,
} from "./topics.js";

/** The longest that a read waits for the replica to catch up. */
const REFRESH_MS = 1000;

/** The pause between confirmations. Each is a write, and any unknown client can trigger one. */
const CONFIRM_MS = 500;

const WRITES_AT_ONCE = 32;

type TopicOf = (lane: string) => string;

export class ClusterStore extends Replica {
  /** Whether the last health check passed. If not, reads do not wait for NATS. */
  isReachable = true;

  /** By lane, the fences that this node holds. */
  readonly #heldFences = new Map<string, Fence>();
  readonly #refresh = coalesce(() => this.catchUp(REFRESH_MS));
  readonly #confirm = coalesce(() => this.fleet.replace("mark", { type: "mark" }), CONFIRM_MS);

  override async refresh(): Promise<void> {
    if (!this.isReachable) return;
    const waiting = pause(REFRESH_MS, undefined, { ref: false });
    const report = this.nats.failures.reporter("catch up before a read");
    await Promise.race([this.#refresh().catch(report), waiting]);
  }

  /** Makes all earlier writes to the `fleet` log visible, by writing a mark and applying it. */
  override async confirm(): Promise<void> {
    if (!this.isReachable) throw new Unavailable("this node is out of touch with its cluster");
    await this.#confirm();
  }

  override async set(settings: Readonly<Record<string, unknown>>): Promise<void> {
    const entries = Object.entries(settings);
    while (entries.length > 0) {
      const writes = entries.splice(0, WRITES_AT_ONCE).map(([name, value]) => {
        const log = name.startsWith(OUTBREAK_STATE) ? this.results : this.fleet;
        return log.replace(settingTopicOf(name), { type: "setting", name, value });
      });
      await Promise.all(writes);
    }
  }

  override async setOnce<T>(name: string, value: T): Promise<T> {
    if ((await this.setting(name)) === undefined) {
      const isFirst = await this.fleet.create(onceTopicOf(name), {
        type: "once",
        name,
        value,
      });
      // Another node has set it first, and its entry may not have been applied here yet.
      if (!isFirst) await this.#confirm();
    }
    return (await this.setting(name)) as T;
  }

  /** Returns when NATS stored the last entry that has set or removed a setting, if that is known. */
  timeOfSetting(name: string): number | undefined {
    const { applied } = name.startsWith(OUTBREAK_STATE) ? this.results : this.fleet;
    return (applied.lastOf(settingTopicOf(name)) ?? applied.lastOf(onceTopicOf(name)))?.time;
  }

  /** Tells the diverged nodes of a cluster to rebuild their replicas. Neither entry changes data. */
  async markMended(clusterId: string): Promise<void> {
    await this.results.append(mendedTopicOf(clusterId), { type: "setting", name: "mended" });
    await this.fleet.append(mendedTopicOf(clusterId), { type: "mark" });
  }

  /** If two members have the same name, every node accepts the one that comes first in the log. */
  override async addMember(member: Member): Promise<boolean> {
    await this.fleet.append(MEMBER_TOPIC, { type: "member", member });
    const sql = "SELECT 1 FROM members WHERE role = ? AND name = ? AND json ->> 'hash' = ?";
    return this.database.all(sql, member.role, member.name, member.hash).length > 0;
  }

  override async revokeMember(member: Member, time: number): Promise<void> {
    await this.fleet.append(MEMBER_TOPIC, { type: "revoke", member, time });
  }

  override async markSeen(given: ReadonlyMap<string, number>): Promise<void> {
    if (given.size === 0) return;
    const monitors = (await this.members()).filter(({ role }) => role === "monitor");
    const times = monitors.map(({ name, lastSeenAt = 0 }): [string, number] => [
      name,
      Math.max(lastSeenAt, given.get(name) ?? 0),
    ]);
    await this.results.replace("seen", { type: "seen", times, fleetSeq: this.fleet.appliedSeq });
  }

  override async addRound(round: RoundRecord, id?: number): Promise<StoredRound> {
    const idOffset = ((await this.setting(ROUND_OFFSET)) as number | undefined) ?? 0;
    const seq = await this.#write(round.rule, historyTopicOf, {
      type: "round",
      round,
      id,
      idOffset,
    });
    this.compaction.afterRound(laneOfRule(round.rule));
    return { id: id ?? idOffset + seq, ...round };
  }

  override async putFindings(findings: readonly FindingRecord[]): Promise<void> {
    for (const isActive of [true, false]) {
      const own = findings.filter(({ clearedAt }) => (clearedAt === undefined) === isActive);
      if (own.length > 0) await this.#writeFindings(own, isActive ? activeTopicOf : historyTopicOf);
    }
  }

  override putChanges(
    findings: readonly FindingRecord[],
    receivers: readonly string[],
  ): Promise<void> {
    return this.#writeFindings(findings, historyTopicOf, {
      receivers,
      alertId: randomUUID(),
    });
  }

  override async addAlert(receivers: readonly string[], alert: Alert): Promise<void> {
    if (receivers.length > 0)
      await this.#write(alert.rule, historyTopicOf, { type: "alert", receivers, alert });
  }

  override async removeAlert(
    receiver: string,
    { id, rule }: Pick<Alert, "id" | "rule">,
  ): Promise<void> {
    await this.results.append(historyTopicOf(laneOfRule(rule)), {
      type: "sent",
      receiver,
      id,
      rule,
    });
  }

  /** Saves the cursor locally first, so that a bouncer is answered even while NATS is down. */
  override async putCursor(bouncer: string, cursor: BouncerCursor): Promise<void> {
    await super.putCursor(bouncer, cursor);
    if (!this.isReachable) return;
    const written = this.results.replace(cursorTopicOf(bouncer), {
      type: "cursor",
      bouncer,
      cursor,
    });
    await Promise.race([
      written.catch(this.nats.failures.reporter("share a bouncer's cursor")),
      pause(REFRESH_MS, undefined, { ref: false }),
    ]);
  }

  override async prune(before: number): Promise<void> {
    await this.results.replace(PRUNE_TOPIC, { type: "prune", before });
    void this.compaction.prune(before);
  }

  /**
   * Takes a lane from its last holder. On return, all of that holder's writes have been applied.
   */
  async acquireLane(lane: string): Promise<Fence> {
    const seq = await this.results.append(historyTopicOf(lane), { type: "begin", lane });
    this.#heldFences.set(lane, { lane, seq });
    await this.refresh();
    return { lane, seq };
  }

  async recordOutcome(fence: Fence, task: string, outcome: TaskOutcome): Promise<void> {
    const { lane } = fence;
    await this.results.replace(`end.${tokenOf(`${lane} ${task}`)}`, {
      type: "end",
      lane,
      task,
      ...outcome,
    });
  }

  releaseLane({ lane }: Fence): void {
    this.#heldFences.delete(lane);
  }

  async #writeFindings(
    findings: readonly FindingRecord[],
    topic: TopicOf,
    change?: { receivers: readonly string[]; alertId: string },
  ): Promise<void> {
    const [{ rule }] = findings;
    const sql =
      "SELECT id, number FROM findings WHERE rule = ? AND id IN (SELECT value FROM json_each(?))";
    const rows = this.database.all<{ id: string; number: number }>(
      sql,
      rule,
      JSON.stringify(findings.map(({ id }) => id)),
    );
    const known = new Map(rows.map(({ id, number }) => [id, number]));
    const numbers = findings.map(({ id }) => known.get(id) ?? null);
    await this.#write(rule, topic, { type: "findings", findings, numbers, change });
  }

  /** Appends an entry under the rule's fence. Throws if another node has acquired the lane. */
  async #write(rule: string, topicOf: TopicOf, entry: ResultEntry): Promise<number> {
    const fence = this.#heldFences.get(laneOfRule(rule));
    const check = (): void => {
      if (fence && !this.isCurrent(fence))
        throw new Unavailable("another node has taken the rule over");
    };
    check();
    const seq = await this.results.append(topicOf(laneOfRule(rule)), { ...entry, fence });
    check();
    return seq;
  }
}

/**
 * Wraps `work` so that runs never overlap and are at least `restMs` apart. All calls made during a
 * run or the pause after it share the next run.
 */
function coalesce(work: () => Promise<unknown>, restMs = 0): () => Promise<unknown> {
  let rested: Promise<unknown> = Promise.resolve();
  let next: Promise<unknown> | undefined;

  const startRun = (): Promise<unknown> => {
    next = undefined;
    const run = work();
    rested = run.catch(() => undefined).then(() => (restMs > 0 ? pause(restMs) : undefined));
    return run;
  };
  return () => (next ??= rested.then(startRun));
}
