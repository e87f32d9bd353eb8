// Keeps the `results` log short, by deleting the entries that a new node would not need in order to
// rebuild the current state.
import { type Store, laneOfRule } from "../coordinator/store/store.js";
import type { BackgroundFailures } from "./background-failures.js";
import type { ResultEntry } from "./log-entries.js";
import type { LogState } from "./log-state.js";
import type { ReplicatedLog } from "./replicated-log.js";
import {
  HISTORY_RETENTION_MS,
  activeTopicOf,
  cursorTopicOf,
  historyTopicOf,
  isOfLane,
  isPermanent,
} from "./topics.js";

export class Compaction {
  constructor(
    private readonly log: ReplicatedLog<ResultEntry>,
    /** By lane, the sequence number of the fence of the last round that wrote all active findings. */
    private readonly lastFullRounds: LogState<number>,
    private readonly store: Pick<Store, "countFindings">,
    private readonly failures: BackgroundFailures,
  ) {}

  /** Records what an entry allows to be deleted later. Call it in the entry's transaction. */
  track(entry: ResultEntry): void {
    const lane = laneOf(entry);
    if (lane === undefined) return;

    const isFullRound = entry.type === "round" && entry.round.outcome !== "failed";
    if (isFullRound && entry.fence) this.lastFullRounds.set(lane, entry.fence.seq);
    else if (this.lastFullRounds.get(lane) === undefined) this.lastFullRounds.set(lane, 0);
  }

  /** Deletes the active findings that a round has rewritten. If that fails, the next round does. */
  afterRound(lane: string): void {
    this.log
      .purge(activeTopicOf(lane), this.lastFullRounds.get(lane) ?? 0)
      .catch(this.failures.reporter("delete superseded findings"));
  }

  /** Deletes the cursor of a bouncer that has been forgotten. If that fails, `prune` does in time. */
  async dropCursor(bouncer: string): Promise<void> {
    try {
      const last = this.log.applied.lastOf(cursorTopicOf(bouncer));
      if (!last) return;
      // The log keeps its last applied entry, and the one that evicts this cursor comes after it.
      await this.log.waitUntilApplied(last.seq + 1);
      await this.log.purge(last.topic, last.seq + 1);
    } catch (error) {
      this.failures.report("delete a bouncer's cursor", error);
    }
  }

  /** Deletes the entries that are older than both the time `before` and the history's retention. */
  async prune(before: number): Promise<void> {
    const { log } = this;
    const oldest = Math.min(before, Date.now() - HISTORY_RETENTION_MS);
    const lastOldSeq = (topic: string): number => log.applied.lastOf(topic, oldest)?.seq ?? 0;
    try {
      const active = [...(await this.store.countFindings()).keys()].map(laneOfRule);
      for (const [lane, lastFullRound] of this.lastFullRounds.entries()) {
        const topics = [activeTopicOf(lane), historyTopicOf(lane)];
        // Findings made since the last full round exist only in the history, so keep that part.
        const limit = active.includes(lane) ? lastFullRound : Infinity;
        const end = Math.min(Math.max(...topics.map(lastOldSeq)) + 1, limit);
        for (const topic of topics) await log.purge(topic, end);
      }
      for (const topic of log.applied.topics())
        if (!isOfLane(topic) && !isPermanent(topic)) await log.purge(topic, lastOldSeq(topic) + 1);
    } catch (error) {
      // The next round tries again.
      this.failures.report("delete old entries", error);
    }
  }
}

function laneOf(entry: ResultEntry): string | undefined {
  if (entry.type === "begin") return entry.lane;
  if (entry.type === "round") return laneOfRule(entry.round.rule);
  if (entry.type === "findings") return laneOfRule(entry.findings[0].rule);
  if (entry.type === "alert") return laneOfRule(entry.alert.rule);
  return entry.type === "sent" ? laneOfRule(entry.rule) : undefined;
}
