// What a round does to the stored findings.
import { fieldsOf, namedFields } from "../events/text.js";
import { countOf, sliceStrings, stringAt } from "../kernel/strings.js";
import { type Holdings, holdersOf, rankHoldings } from "../kernel/tally.js";
import type { Count, Order } from "./counter.js";
import type { FindingQuery, FindingRecord, Store } from "./store/store.js";

/** Findings are stored in batches, between which the API and other rounds get their turns. */
const BATCH_FINDINGS = 2000;

export class Findings {
  /** `onChange` hears of those that have just become active, or have been cleared. */
  constructor(
    private readonly store: Store,
    private readonly onChange: (findings: readonly FindingRecord[]) => void,
  ) {}

  /** `time` must be later than that of any earlier round of the rule. Returns how many were found. */
  async record(order: Order, count: Count, time: number): Promise<number> {
    const unheard = new Set([...count.missing.map(({ monitor }) => monitor), ...count.incomplete]);
    let found = 0;
    for (const batch of batchesOf(count.holdings))
      found += await this.#confirm(order, batch, unheard, time);

    // An absent holder's word stands for one window. After that, all that it vouched for has expired.
    const { name, windowMs } = order.rule;
    await this.#reviseActive({ rule: name, lastSeenBefore: time }, (former) => {
      const absent = absentOf(former, unheard);
      const isInDoubt = absent.length > 0 && time - former.lastSeenAt <= windowMs;
      return isInDoubt ? { ...former, absent } : cleared(former, time);
    });
    return found;
  }

  /** For a rule that is gone, or that now means something else. */
  clear(rule: string, time: number): Promise<void> {
    return this.#reviseActive({ rule }, (former) => cleared(former, time));
  }

  async #confirm(
    { rule, monitors }: Order,
    batch: Holdings,
    unheard: ReadonlySet<string>,
    time: number,
  ): Promise<number> {
    const ids = Array.from({ length: countOf(batch.events) }, (_, i) =>
      stringAt(batch.events, i).toString("base64url"),
    );
    const stored = await this.store.findingsById(rule.name, ids);
    const active = new Map(stored.filter(isActive).map((former) => [former.id, former]));

    const findings = fieldsOf(batch.events).map((values, i): FindingRecord => {
      const former = active.get(ids[i]);
      const holders = holdersOf(batch, i).map((slot) => monitors[slot]);
      return {
        rule: rule.name,
        id: ids[i],
        event: namedFields(rule.key, values),
        monitors: holders,
        absent: former ? absentOf(former, unheard).filter((name) => !holders.includes(name)) : [],
        firstSeenAt: former?.firstSeenAt ?? time,
        lastSeenAt: time,
        roundsInARow: (former?.roundsInARow ?? 0) + 1,
      };
    });
    await this.store.putFindings(findings);
    this.onChange(findings.filter(({ id }) => !active.has(id)));
    return findings.length;
  }

  async #reviseActive(
    choice: Pick<FindingQuery, "rule" | "lastSeenBefore">,
    revise: (finding: FindingRecord) => FindingRecord,
  ): Promise<void> {
    let after: string | undefined;
    do {
      const { items, next } = await this.store.findings({
        ...choice,
        status: "active",
        limit: BATCH_FINDINGS,
        after,
      });
      const revised = items.map(revise);
      if (revised.length > 0) await this.store.putFindings(revised);
      this.onChange(revised.filter((finding) => !isActive(finding)));
      after = next;
    } while (after !== undefined);
  }
}

function isActive({ clearedAt }: FindingRecord): boolean {
  return clearedAt === undefined;
}

function cleared(finding: FindingRecord, clearedAt: number): FindingRecord {
  return { ...finding, absent: [], clearedAt };
}

function absentOf({ monitors, absent }: FindingRecord, unheard: ReadonlySet<string>): string[] {
  return [...new Set([...monitors, ...absent].filter((name) => unheard.has(name)))];
}

/** Ranking puts them nearly in the order of their ids, so a batch touches few pages of the store. */
function* batchesOf(shards: readonly Holdings[]): Generator<Holdings> {
  const { events, holders } = rankHoldings(shards);
  for (let first = 0; first < countOf(events); first += BATCH_FINDINGS) {
    const end = first + BATCH_FINDINGS;
    yield { events: sliceStrings(events, first, end), holders: sliceStrings(holders, first, end) };
  }
}
