// Removes from the ledger of results what a fresh node has no need of.
import { type Store, laneOfRule } from "../coordinator/store/store.js";
import type { ResultEntry } from "./log-entries.js";
import { tokenOf } from "./nats.js";
import type { LogPosition, ReplicatedLog } from "./replicated-log.js";

/** A rule's findings that stay active. Each round writes them all again. */
export const activeTopicOf = (lane: string): string => `active.${tokenOf(lane)}`;

/** Its rounds, alerts, the findings that have been found or cleared, and who has had the right to write them. */
export const historyTopicOf = (lane: string): string => `history.${tokenOf(lane)}`;

/** History stays at least so long, for a node that is cut off. After half of that, it starts anew. */
export const HISTORY_RETENTION_MS = 2 * 86_400_000;

const MILESTONE_MS = 3_600_000;

interface Lane {
  /** Where the last round began that has written all active findings. */
  lastFullRoundSeq: number;
  /** Its history, by the hour: the last place of each. */
  readonly milestones: LogPosition[];
}

export class Compaction {
  readonly #lanes = new Map<string, Lane>();
  /** The topics that hold one entry, such as a cursor's. */
  readonly #singleEntryTopics = new Map<string, LogPosition>();

  constructor(
    private readonly log: ReplicatedLog<ResultEntry>,
    private readonly store: Pick<Store, "countFindings">,
  ) {}

  clear(): void {
    this.#lanes.clear();
    this.#singleEntryTopics.clear();
  }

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

  /** A removal that fails is made up for by the next. */
  afterRound(lane: string): void {
    this.log
      .purge(activeTopicOf(lane), this.#lanes.get(lane)?.lastFullRoundSeq ?? 0)
      .catch(() => undefined);
  }

  async prune(before: number): Promise<void> {
    const isOld = ({ time }: LogPosition): boolean =>
      time < Math.min(before, Date.now() - HISTORY_RETENTION_MS);
    try {
      for (const [name, lane] of this.#lanes) {
        const milestone = lane.milestones.findLast(isOld);
        if (!milestone) continue;

        // What was found since the last whole round stands only in the history.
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
