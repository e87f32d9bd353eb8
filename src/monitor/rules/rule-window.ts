// The events that one rule holds at one monitor.
//
// For most rules that is a plain sliding window. A rule with `min_hits` or `block` also keeps a log
// of its hits, so that it can count them, and so that a login can withdraw some. There is no I/O
// and no clock here, so the same code runs over old logs.
import type { EventSet } from "../../events/event-set.js";
import { fieldsOf } from "../../events/text.js";
import { EventWindow, type Hits } from "../../events/window.js";
import type { MonitorRule } from "../../fleet/rule.js";
import type { Attempts } from "../../ingest/select/attempts.js";
import type { Dictionary } from "../../ingest/select/canonical-batch.js";
import type { HitDetails } from "../../ingest/select/time-window.js";
import { type HashKey, type Strings, sliceStrings, stringAt } from "../../kernel/strings.js";
import { RECENT_FAILURES_MAX, WITHDRAWN_EVENTS_MAX } from "../../limits.js";
import { COUNTS, HitLog, type HitRef, IS_GUESS } from "./hit-log.js";
import { idsOf } from "./ids.js";
import { LoginFacts } from "./login-facts.js";
import { type Client, type FailuresByUser, LoginPolicy, historyMsOf } from "./login-policy.js";

const USER_NAME_LENGTH = 256;

/** A longer event is withdrawn here all the same, but the coordinator is not told. */
const REPORTED_EVENT_BYTES = 512;

export class RuleWindow {
  readonly events: EventWindow;
  readonly hitLog = new HitLog();
  readonly facts = new LoginFacts();
  /** Whether events have been removed or made older, which a stored log of changes cannot say. */
  needsRewrite = false;

  /** The events that have lost a hit since `settle`, by their ids, each with who has logged in. */
  readonly #unsettled = new Map<number, { id: number; address: string }>();

  /** `key` must be secret, and the same for as long as the hit log and the facts are kept. */
  constructor(
    private rule: MonitorRule,
    private readonly key: HashKey,
  ) {
    this.events = new EventWindow(rule.maxEvents, key);
  }

  update(rule: MonitorRule): void {
    this.rule = rule;
    this.events.setCapacity(rule.maxEvents);
    if (!keepsHits(rule)) this.hitLog.clear();

    // A shorter trust also shortens the trusts that are running.
    const trustMs = rule.block?.trustLoginsMs ?? 0;
    for (const fact of this.facts.all()) {
      if (!rule.block) this.facts.delete(fact.kind, fact.id);
      else if (fact.kind === "trusted" && fact.until > fact.at + trustMs)
        this.facts.set({ ...fact, until: fact.at + trustMs });
    }
  }

  /** How far back hits and logins are of any use. Those before the window are only history. */
  get historyMs(): number {
    const { block, windowMs } = this.rule;
    return block ? historyMsOf(windowMs) + block.trustLoginsMs : windowMs;
  }

  /** Whether hits from after a time may have been given up for want of room. */
  hasLostSince(since: number): boolean {
    const lostHits = minHitsOf(this.rule) > 1 && this.hitLog.incompleteUpTo >= since;
    return lostHits || this.events.lostUpTo >= since;
  }

  /** `since` is the start of the window. Returns the indexes of the hits that trust has excused. */
  add(hits: Hits, details: HitDetails, since: number): number[] {
    const excused = keepsHits(this.rule) ? this.#logHits(hits, details) : [];
    const times = excused.length > 0 ? hits.times.slice() : hits.times;
    for (const i of excused) times[i] = NaN;

    this.events.addHits({ ...hits, times }, since);
    if (this.#unsettled.size > RECENT_FAILURES_MAX) this.settle(since + this.rule.windowMs);
    return excused;
  }

  /**
   * Takes withdrawn hits out of the window. That costs a pass over all of it, so it is done for
   * many logins at once: before a round, and before the window is stored.
   */
  settle(now: number): void {
    const unsettled = new Map(this.#unsettled);
    this.#unsettled.clear();
    // Without all hits of the window, an event may have others that the log does not show.
    if (unsettled.size === 0 || this.hitLog.incompleteUpTo >= now - this.rule.windowMs) return;

    const remaining = this.hitLog.latestTimesOf(new Set(unsettled.keys()));
    const { events } = this.events.all();
    const ids = idsOf(events, this.key);
    const isGone = this.#testOfHolding(ids, now, remaining);
    ids.forEach((id, entry) => {
      const client = unsettled.get(id);
      if (client && isGone(entry)) this.#noteWithdrawal(client, stringAt(events, entry), now);
    });

    this.events.retime((time, entry) =>
      unsettled.has(ids[entry]) ? (remaining.get(ids[entry]) ?? NaN) : time,
    );
    this.needsRewrite = true;
  }

  /** The events that the rule holds now, for a round. */
  freeze(roundKey: HashKey, now: number): EventSet {
    const since = now - this.rule.windowMs;
    this.settle(now);
    this.events.expire(since);

    const minHits = minHitsOf(this.rule);
    if (minHits === 1) return this.events.freeze(roundKey);

    const counts = this.hitLog.countHits(idsOf(this.events.all().events, this.key), since);
    return this.events.freeze(roundKey, (entry) => counts[entry] >= minHits);
  }

  /** After the clock has been set back, nothing may count from the future. */
  rewind(now: number): void {
    this.facts.expire(now);
    this.hitLog.rewind(now);
    this.events.lostUpTo = Math.min(this.events.lostUpTo, now);
    if (!this.events.all().times.some((time) => time > now)) return;

    this.events.retime((time) => Math.min(time, now));
    this.needsRewrite = true;
  }

  /** Drops the hits and facts that are of no more use. Call it only when reading has caught up. */
  expireHistory(now: number): void {
    this.hitLog.expire(now - historyMsOf(this.rule.windowMs));
    this.facts.expire(now);
  }

  /** Returns a test of whether a window's entry, whose hits have been withdrawn, is no longer held. */
  #testOfHolding(ids: Float64Array, now: number, remaining: ReadonlyMap<number, number>) {
    const since = now - this.rule.windowMs;
    const minHits = minHitsOf(this.rule);
    const counts = minHits > 1 ? this.hitLog.countHits(ids, since) : undefined;
    return (entry: number): boolean =>
      counts ? counts[entry] < minHits : (remaining.get(ids[entry]) ?? -Infinity) < since;
  }

  /** The fact lasts as long as a ban could that the event has helped to make. */
  #noteWithdrawal(client: { id: number; address: string }, event: Buffer, now: number): void {
    if (event.length > REPORTED_EVENT_BYTES) return;

    const earlier = this.facts.get("withdrawn", client.id, now)?.events ?? [];
    const events = [...new Set([...earlier, event.toString("base64url")])].slice(
      -WITHDRAWN_EVENTS_MAX,
    );
    const until = now + (this.rule.block?.forMs ?? 0);
    this.facts.set({ kind: "withdrawn", ...client, at: now, until, events });
  }

  #logHits(hits: Hits, details: HitDetails): number[] {
    const { block, windowMs, maxEvents } = this.rule;
    const { rows, repeats, attempts } = details;
    const eventIds = idsOf(hits.events, this.key);

    let excused: number[] = [];
    if (block && attempts) {
      const policy = new LoginPolicy(this.facts, block, windowMs);
      excused = this.#logAttempts(hits, eventIds, details, attempts, policy);
    } else {
      hits.times.forEach((time, i) =>
        this.hitLog.append(time, eventIds[hits.indexes[i]], 0, 0, repeats?.[rows[i]] ?? 1, COUNTS),
      );
    }

    const capacity = minHitsOf(this.rule) > 1 ? maxEvents : 0;
    this.hitLog.limitTo(Math.max(capacity, RECENT_FAILURES_MAX));
    return excused;
  }

  /** Goes through a batch's hits and logins in the order of their lines. */
  #logAttempts(
    { indexes, times }: Hits,
    eventIds: Float64Array,
    { rows, repeats }: HitDetails,
    attempts: Attempts,
    policy: LoginPolicy,
  ): number[] {
    const { addresses, users, marks } = attempts;
    const addressIds = idsOf(addresses.values, this.key);
    const userIds = Uint32Array.from(idsOf(users.values, this.key));
    const failuresOf = this.#failuresOfKnownClients(attempts, addressIds, rows);

    let nextMark = 0;
    const applyMarksBefore = (end: number): void => {
      for (; nextMark < marks.length && marks[nextMark].row < end; nextMark++) {
        const { kind, row, time } = marks[nextMark];
        const index = addresses.indexByRow[row];
        const client = { id: addressIds[index], address: () => textOf(addresses, row) };
        const name = (): string => textOf(users, row).slice(0, USER_NAME_LENGTH);
        const user = { id: userIds[users.indexByRow[row]], name };
        const failures = failuresOf[index];

        if (kind === "proxy") policy.afterProxy(client, time);
        else if (failures) this.#withdraw(policy.afterLogin(client, user, failures, time), client);
      }
    };

    const excused: number[] = [];
    for (let i = 0; i < rows.length; i++) {
      const row = rows[i];
      applyMarksBefore(row);

      const address = addressIds[addresses.indexByRow[row]];
      const user = userIds[users.indexByRow[row]];
      const failures = user === 0 ? undefined : failuresOf[addresses.indexByRow[row]];
      const isExcused = failures !== undefined && policy.isTrusted(address, user, times[i]);
      const flags = (isExcused ? 0 : COUNTS) | (user !== 0 && attempts.isGuess(row) ? IS_GUESS : 0);
      if (isExcused) excused.push(i);
      if (flags === 0) continue;

      const page = this.hitLog.append(
        times[i],
        eventIds[indexes[i]],
        address,
        user,
        repeats?.[row] ?? 1,
        flags,
      );
      if (!failures) continue;
      addFailure(failures, { page, index: page.length - 1 });
      policy.afterFailure(address, failures, times[i]);
    }
    applyMarksBefore(Infinity);
    return excused;
  }

  /**
   * The earlier failures of a batch's addresses, by the index of each in the batch. They are looked
   * up only for those that log in or are trusted, which in most batches is none.
   */
  #failuresOfKnownClients(
    { addresses, marks }: Attempts,
    addressIds: Float64Array,
    rows: Uint32Array,
  ): (FailuresByUser | undefined)[] {
    const byId = new Map<number, FailuresByUser>();
    const byIndex = new Array<FailuresByUser | undefined>(addressIds.length).fill(undefined);
    const include = (index: number): void => {
      byIndex[index] ??= new Map();
      byId.set(addressIds[index], byIndex[index]);
    };

    for (const { kind, row } of marks) if (kind === "login") include(addresses.indexByRow[row]);
    for (let i = 0; this.facts.hasTrusted && i < rows.length; i++) {
      const index = addresses.indexByRow[rows[i]];
      if (this.facts.has("trusted", addressIds[index])) include(index);
    }

    for (const hit of this.hitLog.namedHitsFrom(new Set(byId.keys()))) {
      const failures = byId.get(hit.page.addresses[hit.index]);
      if (failures) addFailure(failures, hit);
    }
    return byIndex;
  }

  #withdraw(hits: readonly HitRef[], { id, address }: Client): void {
    if (hits.length === 0) return;
    const client = { id, address: address() };
    for (const { page, index } of hits) this.#unsettled.set(page.events[index], client);
  }
}

export function keepsHits(rule: Pick<MonitorRule, "block" | "minHits">): boolean {
  return rule.block !== undefined || minHitsOf(rule) > 1;
}

export function minHitsOf({ minHits = 1 }: Pick<MonitorRule, "minHits">): number {
  return minHits;
}

function addFailure(failures: FailuresByUser, hit: HitRef): void {
  const user = hit.page.users[hit.index];
  const hits = failures.get(user);
  if (hits) hits.push(hit);
  else failures.set(user, [hit]);
}

function textOf({ values, indexByRow }: Dictionary<Strings>, row: number): string {
  return fieldsOf(sliceStrings(values, indexByRow[row], indexByRow[row] + 1))[0][0] ?? "";
}
