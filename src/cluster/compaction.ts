// Removes from the ledger of results what a fresh node has no need of.
import type { Store } from "../coordinator/store/store.js";
import type { ResultEntry } from "./entries.js";
import type { Ledger, Place } from "./ledger.js";
import { tokenOf } from "./nats.js";

/** A rule's findings that stay active. Each round writes them all again. */
export const activeOf = (rule: string): string => `active.${tokenOf(rule)}`;

/** Its rounds, alerts, and the findings that have been found or cleared. */
export const historyOf = (rule: string): string => `history.${tokenOf(rule)}`;

/** History stays at least so long, for a node that is cut off. After half of that, it starts anew. */
export const KEPT_MS = 2 * 86_400_000;

const MILESTONE_MS = 3_600_000;

interface Rule {
  /** Where the last round began that has written all active findings. */
  generation: number;
  /** Its history, by the hour: the last place of each. */
  readonly milestones: Place[];
}

export class Compaction {
  readonly #rules = new Map<string, Rule>();
  /** The topics that hold one entry, such as a cursor's. */
  readonly #single = new Map<string, Place>();

  constructor(
    private readonly ledger: Ledger<ResultEntry>,
    private readonly store: Pick<Store, "countFindings">,
  ) {}

  note(entry: ResultEntry, place: Place): void {
    const name = ruleOf(entry);
    if (name === undefined) {
      this.#single.set(place.topic, place);
      return;
    }

    const rule = this.#rules.get(name) ?? { generation: 0, milestones: [] };
    this.#rules.set(name, rule);
    if (entry.type === "round" && entry.round.outcome !== "failed")
      rule.generation = entry.fence?.seq ?? rule.generation;

    const hourOf = ({ time }: Place): number => Math.floor(time / MILESTONE_MS);
    const last = rule.milestones.at(-1);
    if (last && hourOf(last) === hourOf(place)) rule.milestones.pop();
    rule.milestones.push(place);
  }

  /** A removal that fails is made up for by the next. */
  async afterRound(rule: string): Promise<void> {
    await this.ledger
      .purge(activeOf(rule), this.#rules.get(rule)?.generation ?? 0)
      .catch(() => undefined);
  }

  async prune(before: number): Promise<void> {
    const isOld = ({ time }: Place): boolean => time < Math.min(before, Date.now() - KEPT_MS);
    try {
      for (const [name, rule] of this.#rules) {
        const milestone = rule.milestones.findLast(isOld);
        if (!milestone) continue;

        // What was found since the last whole round stands only in the history.
        const hasActive = (await this.store.countFindings()).has(name);
        const end = Math.min(milestone.seq + 1, hasActive ? rule.generation : Infinity);
        await this.ledger.purge(activeOf(name), end);
        await this.ledger.purge(historyOf(name), end);
        rule.milestones.splice(0, rule.milestones.indexOf(milestone) + 1);
      }
      for (const place of [...this.#single.values()].filter(isOld)) {
        await this.ledger.purge(place.topic, place.seq + 1);
        this.#single.delete(place.topic);
      }
    } catch {
      // The next round tries again.
    }
  }
}

function ruleOf(entry: ResultEntry): string | undefined {
  if (entry.type === "round") return entry.round.rule;
  if (entry.type === "findings") return entry.findings[0].rule;
  if (entry.type === "alert") return entry.alert.rule;
  return entry.type === "sent" ? entry.rule : undefined;
}
