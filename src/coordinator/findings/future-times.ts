// Corrects the findings whose times lie in the future, because the clock has been set back since
// they were stored. Left alone, such a finding would not clear, and its ban would not end on time.
import type { Rule } from "../../fleet/rule.js";
import { type FindingRecord, type Store, pagesOfFindings } from "../store/store.js";

/** A time that is ahead by no more than this is not taken for a change of the clock. */
export const CLOCK_TOLERANCE_MS = 1000;

export function hasFutureTimes(store: Store, rule: string): Promise<boolean> {
  return store.latestFindingTime(rule, Date.now() + CLOCK_TOLERANCE_MS).then(Boolean);
}

/**
 * Moves a rule's future times back, all by the same amount, so that each ban keeps the time that it
 * had left. Returns the amount, or zero if no time is in the future. Call it in the rule's lane.
 *
 * `stepBackMs` is how far this process saw the clock go back. If it saw nothing, as after a restart,
 * the latest stored time is taken to be the present.
 */
export async function correctFutureTimes(
  store: Store,
  rule: string,
  stepBackMs: number,
): Promise<number> {
  const now = Date.now();
  const latestFinding = await store.latestFindingTime(rule, now + CLOCK_TOLERANCE_MS);
  if (latestFinding === undefined) return 0;

  const { items } = await store.rounds({ rule, limit: 1 });
  const latest = Math.max(latestFinding, items.at(0)?.startedAt ?? 0);
  // All times end up before `now`, since the next round must be later than every finding.
  const shiftMs = Math.max(Math.round(stepBackMs), latest - now + 1);
  const correct = (time: number): number => (time >= now ? time - shiftMs : time);

  for await (const findings of pagesOfFindings(store, { rule, status: "all" })) {
    const ahead = findings.filter(
      ({ lastSeenAt, clearedAt = 0 }) => Math.max(lastSeenAt, clearedAt) >= now,
    );
    if (ahead.length > 0) await store.putFindings(ahead.map((one) => withTimes(one, correct)));
  }
  return shiftMs;
}

/**
 * Moves the start of each ban that began before `now` back as far as the clock has gone, as monitors
 * do with theirs. Otherwise it would last longer by that much, or come back after it has ended.
 * Call it in the rule's lane, before `correctFutureTimes`.
 */
export async function correctBanTimes(store: Store, rule: Rule, stepBackMs: number): Promise<void> {
  if (!rule.block || stepBackMs <= 0) return;

  const now = Date.now();
  const query = { rule: rule.name, status: "all", lastSeenAfter: now - rule.block.forMs } as const;
  for await (const findings of pagesOfFindings(store, query)) {
    const corrected = findings.flatMap(({ blockedAt, ...finding }) =>
      blockedAt && blockedAt < now
        ? { ...finding, blockedAt: blockedAt - Math.round(stepBackMs) }
        : [],
    );
    if (corrected.length > 0) await store.putFindings(corrected);
  }
}

/** Applies `correct` to each time of a finding, and keeps the times in their order. */
function withTimes(finding: FindingRecord, correct: (time: number) => number): FindingRecord {
  const { firstSeenAt, joinedAt, blockedAt, clearedAt } = finding;
  const lastSeenAt = correct(finding.lastSeenAt);
  const byLastSeen = (time: number): number => Math.min(correct(time), lastSeenAt);
  return {
    ...finding,
    firstSeenAt: byLastSeen(firstSeenAt),
    joinedAt: joinedAt?.map(([monitor, time]) => [monitor, byLastSeen(time)]),
    lastSeenAt,
    blockedAt: blockedAt && byLastSeen(blockedAt),
    clearedAt: clearedAt && Math.max(correct(clearedAt), lastSeenAt),
  };
}
