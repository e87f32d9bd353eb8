// Keeps the `results` log short, by deleting the entries that a new node would not need in order to
// rebuild the current state.
import { type Store, laneOfRule } from "../coordinator/store/store.js";
import type { ResultEntry } from "./log-entries.js";
import { tokenOf } from "./nats.js";
import type { LogPosition, ReplicatedLog } from "./replicated-log.js";

/** The topic for a rule's findings that remain active. Each round writes all of them again. */
export const activeTopicOf = (lane: string): string => `active.${tokenOf(lane)}`;

/** The topic for a lane's rounds, alerts, newly found or cleared findings, and fences. */
export const historyTopicOf = (lane: string): string => `history.${tokenOf(lane)}`;

/**
 * History is kept at least this long, so that a node that was cut off can catch up. A node that has
 * been cut off for half of this time rebuilds its replica instead.
 */
export const HISTORY_RETENTION_MS = 2 * 86_400_000;

export const cursorTopicOf = (bouncer: string): string => `cursor.${tokenOf(bouncer)}`;

const MILESTONE_MS = 3_600_000;

interface Lane {
  /** The sequence number of the fence of the last round that wrote all active findings. */
  lastFullRoundSeq: number;
  /** The position of the lane's last entry in each hour. History is deleted up to one of these. */
  readonly milestones: LogPosition[];
}

export class Compaction {
  readonly #lanes = new Map<string, Lane>();
  /** The latest position of each topic that holds only one entry, such as a bouncer's cursor. */
  readonly #singleEntryTopics = new Map<string, LogPosition>();

  constructor(
    private readonly log: ReplicatedLog<ResultEntry>,
    private readonly store: Pick<Store, "countFindings">,
  ) {}

  clear(): void {
    this.#lanes.clear();
    this.#singleEntryTopics.clear();
  }

  /** Records where an applied entry is, so that it can be deleted later. */
  track(entry: ResultEntry, position: LogPosition): void {
    const name = laneOf(entry);
    if (name === undefined) {
      this.#singleEntryTopics.set(position.topic, position);
      return;
    }

    const lane = this.#lanes.get(name) ?? { lastFullRoundSeq: 0, milestones: [] };
    this.#lanes.set(name, lane);
    if (entry.type === "round" && entry.round.outcome !== "failed")
      lane.lastFullRoundSeq = entry.fence?.seq ?? lane.lastFullRoundSeq;

    const hourOf = ({ time }: LogPosition): number => Math.floor(time / MILESTONE_MS);
    const last = lane.milestones.at(-1);
    if (last && hourOf(last) === hourOf(position)) lane.milestones.pop();
    lane.milestones.push(position);
  }

  /** Deletes the active findings that a round has rewritten. If that fails, the next round does. */
  afterRound(lane: string): void {
    this.log
      .purge(activeTopicOf(lane), this.#lanes.get(lane)?.lastFullRoundSeq ?? 0)
      .catch(() => undefined);
  }

  /** Deletes the cursor of a bouncer that has been forgotten. If that fails, `prune` does in time. */
  async dropCursor(bouncer: string): Promise<void> {
    const position = this.#singleEntryTopics.get(cursorTopicOf(bouncer));
    if (!position) return;
    try {
      // The log keeps its last applied entry, and the one that evicts this cursor comes after it.
      await this.log.waitUntilApplied(position.seq + 1);
      await this.log.purge(position.topic, position.seq + 1);
      if (this.#singleEntryTopics.get(position.topic) === position)
        this.#singleEntryTopics.delete(position.topic);
    } catch {
      // The position stays known.
    }
  }

  /** Deletes the entries that are older than both the time `before` and the history's retention. */
  async prune(before: number): Promise<void> {
    const isOld = ({ time }: LogPosition): boolean =>
      time < Math.min(before, Date.now() - HISTORY_RETENTION_MS);
    try {
      for (const [name, lane] of this.#lanes) {
        const milestone = lane.milestones.findLast(isOld);
        if (!milestone) continue;

        // Findings made since the last full round exist only in the history, so keep that part.
        const hasActive = [...(await this.store.countFindings()).keys()]
          .map(laneOfRule)
          .includes(name);
        const end = Math.min(milestone.seq + 1, hasActive ? lane.lastFullRoundSeq : Infinity);
        await this.log.purge(activeTopicOf(name), end);
        await this.log.purge(historyTopicOf(name), end);
        lane.milestones.splice(0, lane.milestones.indexOf(milestone) + 1);
      }
      for (const position of [...this.#singleEntryTopics.values()].filter(isOld)) {
        await this.log.purge(position.topic, position.seq + 1);
        this.#singleEntryTopics.delete(position.topic);
      }
    } catch {
      // The next round tries again.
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
