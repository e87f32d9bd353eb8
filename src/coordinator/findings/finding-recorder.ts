// Updates the stored findings with the result of a round. An event that the round found becomes an
// active finding or stays one, and an active finding that it did not find is cleared. Each finding
// that becomes active or is cleared is stored together with its alert.
//
// `RoundRunner` calls `record` after each round, and `clear` when a rule is removed or redefined.
// While a rule's rounds fail, `expire` clears its findings in their place.
import { fieldsOf, namedFields } from "../../events/text.js";
import { type OutbreakDetector, PERSISTENT_ROUNDS } from "../../fleet/outbreaks.js";
import type { Rule } from "../../fleet/rule.js";
import { countOf, sliceStrings, stringAt } from "../../kernel/strings.js";
import { type Holdings, holdersOf, rankHoldings } from "../../kernel/tally.js";
import {
  BATCH_FINDINGS,
  type FindingQuery,
  type FindingRecord,
  type Store,
  pagesOfFindings,
} from "../store/store.js";

/** What a round found, and which monitors it did not hear from. */
export interface CountedRound {
  readonly rule: Rule;
  /** The enrolled monitors. `holdings` refers to each by its index here. */
  readonly monitors: readonly string[];
  readonly holdings: readonly Holdings[];
  /** The monitors that were missing from the round, or whose windows were incomplete. */
  readonly unheard: ReadonlySet<string>;
}

export class FindingRecorder {
  constructor(
    private readonly store: Store,
    private readonly receiversOf: (rule: string) => readonly string[],
  ) {}

  /**
   * Stores a round's findings, and returns their number. `time` must be later than that of any
   * stored finding of the rule.
   */
  async record(
    round: CountedRound,
    time: number,
    outbreakDetector?: OutbreakDetector,
  ): Promise<number> {
    let found = 0;
    for (const batch of batchesOf(round.holdings)) {
      const findings = await this.#recordBatch(round, batch, time);
      for (const { event, roundsInARow } of findings)
        if (roundsInARow >= PERSISTENT_ROUNDS) outbreakDetector?.count(event);
      found += findings.length;
    }

    // A finding that this round missed stays active if one of its holders was not heard from, but
    // only for one window. After that, the holder's sighting would have expired anyway.
    const { name, windowMs } = round.rule;
    await this.#updateMatching({ rule: name, status: "active", lastSeenBefore: time }, (former) => {
      const absent = absentOf(former, round.unheard);
      const isInDoubt = absent.length > 0 && time - former.lastSeenAt <= windowMs;
      return isInDoubt ? { ...former, absent } : cleared(former, time);
    });
    return found;
  }

  /** Clears all findings of a rule that was removed or redefined, and ends their bans. */
  async clear(rule: string, time: number): Promise<void> {
    await this.#updateMatching({ rule, status: "active" }, (former) => cleared(former, time));
    await this.#updateMatching({ rule, status: "cleared" }, (former) => ({
      ...former,
      blockedAt: former.blockedAt && 0,
    }));
  }

  /** Clears the findings that no round has found for too long. Their bans run on, as usual. */
  async expire(rule: Rule, time: number): Promise<void> {
    const lastSeenBefore = time - (await this.#lifetimeOf(rule)) + 1;
    await this.#updateMatching({ rule: rule.name, status: "active", lastSeenBefore }, (former) =>
      cleared(former, time),
    );
  }

  /** Returns the earliest time at which a finding can expire, even one that is found later. */
  async nextExpiry(rule: Rule): Promise<number> {
    const oldest = await this.store.oldestActiveTime(rule.name);
    return (oldest ?? Date.now()) + (await this.#lifetimeOf(rule));
  }

  /**
   * A finding lasts for a window, as at a monitor, or for two intervals if rounds are rarer. It is
   * dated by its round's start, so a slow round that has just succeeded adds its own duration.
   */
  async #lifetimeOf({ name, windowMs, everyMs }: Rule): Promise<number> {
    const last = (await this.store.rounds({ rule: name, limit: 1 })).items.at(0);
    const roundMs = last && last.outcome !== "failed" ? last.durationMs : 0;
    return Math.max(windowMs, 2 * everyMs) + roundMs;
  }

  async #recordBatch(
    { rule, monitors, unheard }: CountedRound,
    batch: Holdings,
    time: number,
  ): Promise<FindingRecord[]> {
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
        joinedAt: former && joinersOf(former, holders, time),
        firstSeenAt: former?.firstSeenAt ?? time,
        lastSeenAt: time,
        blockedAt: rule.block && time,
        blockedForMs: rule.block?.forMs,
        roundsInARow: (former?.roundsInARow ?? 0) + 1,
      };
    });
    await this.#save(
      findings,
      findings.filter(({ id }) => !active.has(id)),
    );
    return findings;
  }

  async #updateMatching(
    choice: Omit<FindingQuery, "limit">,
    change: (finding: FindingRecord) => FindingRecord,
  ): Promise<void> {
    for await (const findings of pagesOfFindings(this.store, choice)) {
      const revised = findings.map(change);
      await this.#save(
        revised,
        revised.filter((finding, i) => isActive(findings[i]) && !isActive(finding)),
      );
    }
  }

  /** Stores `findings`. Those also in `changed` were just found or cleared, and raise an alert. */
  async #save(
    findings: readonly FindingRecord[],
    changed: readonly FindingRecord[],
  ): Promise<void> {
    const areChanged = new Set(changed);
    const others = findings.filter((finding) => !areChanged.has(finding));
    if (others.length > 0) await this.store.putFindings(others);
    if (changed.length > 0) await this.store.putChanges(changed, this.receiversOf(changed[0].rule));
  }
}

function isActive({ clearedAt }: FindingRecord): boolean {
  return clearedAt === undefined;
}

function cleared(finding: FindingRecord, clearedAt: number): FindingRecord {
  return { ...finding, absent: [], clearedAt };
}

/** Returns the holders that joined after the finding was first seen, each with the time. */
function joinersOf(
  { monitors, absent, joinedAt = [] }: FindingRecord,
  holders: readonly string[],
  time: number,
): FindingRecord["joinedAt"] {
  const known = new Set([...monitors, ...absent]);
  const times = new Map(joinedAt);
  const joiners = holders.filter((name) => times.has(name) || !known.has(name));
  return joiners.length > 0 ? joiners.map((name) => [name, times.get(name) ?? time]) : undefined;
}

/** Returns the finding's former holders that this round did not hear from. */
function absentOf({ monitors, absent }: FindingRecord, unheard: ReadonlySet<string>): string[] {
  return [...new Set([...monitors, ...absent].filter((name) => unheard.has(name)))];
}

/**
 * Cuts the findings into batches. Ranking leaves them nearly in the order of their ids, so that a
 * batch touches few pages of the database.
 */
function* batchesOf(shards: readonly Holdings[]): Generator<Holdings> {
  const { events, holders } = rankHoldings(shards);
  for (let first = 0; first < countOf(events); first += BATCH_FINDINGS) {
    const end = first + BATCH_FINDINGS;
    yield { events: sliceStrings(events, first, end), holders: sliceStrings(holders, first, end) };
  }
}
