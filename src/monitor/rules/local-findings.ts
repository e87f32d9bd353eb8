// One rule's findings at this monitor, and the bans that they call for, from round to round.
import { fieldsOf, namedFields } from "../../events/text.js";
import { EventWindow, type Sightings, pickSightings } from "../../events/window.js";
import type { BanCandidate } from "../../fleet/ban-policy.js";
import type { MonitorRule } from "../../fleet/rule.js";
import { type HashKey, type Strings, countOf } from "../../kernel/strings.js";
import type { Outcome } from "../../protocol/outcome.js";
import type { BanLength, MonitorStore } from "../store/store.js";

/** An event of this monitor's has become widespread, or has ceased to be. */
export interface FindingChange {
  readonly event: Record<string, string>;
  readonly rule: string;
  readonly status: "found" | "cleared";
  /** When it happened, in RFC 3339. */
  readonly time: string;
}

export interface LocalFinding {
  readonly event: Record<string, string>;
  readonly firstFoundAt: number;
  readonly lastFoundAt: number;
}

export class LocalFindings {
  /** The events that are widespread now, each with the time of the last round that found it. */
  readonly current: EventWindow;
  /** The events to ban, each with the last round that called for that. A ban outlasts its finding. */
  readonly blocked: EventWindow;
  /** When each event of those two was first found. */
  readonly firstFound: EventWindow;
  /** How long the rule has banned for, the latest last. A ban keeps the length it began with. */
  banLengths: readonly BanLength[] = [];

  #isUnsaved = false;
  #lastRoundAt = 0;

  constructor(
    private rule: MonitorRule,
    key: HashKey,
    private readonly report: (change: FindingChange) => void,
  ) {
    // A round adds its findings before it clears the old ones, so there is room for two rounds'.
    this.current = new EventWindow(2 * rule.maxEvents, key);
    this.blocked = new EventWindow(2 * rule.maxEvents, key);
    this.firstFound = new EventWindow(2 * rule.maxEvents, key);
  }

  update(rule: MonitorRule): void {
    this.rule = rule;
    for (const window of [this.current, this.blocked, this.firstFound])
      window.setCapacity(2 * rule.maxEvents);
  }

  events(): Record<string, string>[] {
    return this.#withFieldNames(this.current.all().events);
  }

  banCandidates(): BanCandidate[] {
    const { block, key } = this.rule;
    if (!block) return [];

    const { events, times } = this.blocked.all();
    const since = this.firstFound.timesOf(events);
    const field = key.indexOf("src_ip");
    return fieldsOf(events).map((values, i) => ({
      target: values[field] ?? "",
      rule: this.rule.name,
      since: since[i] || times[i],
      blockedAt: times[i],
      blockedForMs: this.banLengths.findLast(({ from }) => from <= times[i])?.forMs ?? block.forMs,
      block,
    }));
  }

  /**
   * Takes the events that a round has found. Only a complete round shows that an event is not
   * widespread. After any other, a finding stays for as long as `window` has the event, since an
   * absent monitor may hold it too.
   */
  applyRound(found: readonly Strings[], outcome: Outcome, window: EventWindow, now: number): void {
    const previousRoundAt = this.#lastRoundAt;
    const roundAt = Math.max(now, previousRoundAt + 1);
    this.#lastRoundAt = roundAt;
    this.#noteBanLength(roundAt);
    this.#forgetFirstTimes();
    for (const events of found) this.#add(events, roundAt, previousRoundAt, now);

    const { events, times } = this.current.all();
    const seenAt = window.timesOf(events);
    const isInDoubt = (i: number): boolean =>
      outcome !== "complete" && seenAt[i] >= now - this.rule.windowMs;
    this.#clear((i) => times[i] !== roundAt && !isInDoubt(i), now);
  }

  /** Drops ended bans, and clears the findings that no round has confirmed for a whole window. */
  expire(now: number): void {
    this.blocked.expire(now - (this.rule.block?.forMs ?? -Infinity));

    const since = now - Math.max(this.rule.windowMs, 2 * this.rule.everyMs);
    const { times } = this.current.all();
    if (this.current.oldest < since) this.#clear((i) => times[i] < since, now);
  }

  /** The findings and bans of the events whose `src_ip` passes a test, for `widespread why`. */
  describe(covers: (target: string) => boolean): LocalFinding[] {
    const { events, times } = this.firstFound.all();
    const [foundAt, blockedAt] = [this.current, this.blocked].map((one) => one.timesOf(events));
    return this.#withFieldNames(events).flatMap((event, i) => {
      const lastFoundAt = foundAt[i] || blockedAt[i];
      const isWanted = "src_ip" in event && !Number.isNaN(lastFoundAt) && covers(event.src_ip);
      return isWanted ? { event, firstFoundAt: times[i], lastFoundAt } : [];
    });
  }

  /** Takes the findings that an earlier run has stored. */
  load(store: MonitorStore, id: string): void {
    for (const batch of store.window(id, "findings")) this.current.add(batch);
    for (const batch of store.window(id, "blocked")) this.blocked.add(batch);
    for (const batch of store.window(id, "firstFound")) this.firstFound.add(batch);

    // A store of format 1 has only the times of the last rounds.
    for (const window of [this.current, this.blocked]) this.#noteFirstTimes(window.all());
  }

  /** It runs inside the caller's transaction. */
  save(store: MonitorStore, id: string): void {
    if (!this.#isUnsaved) return;

    store.saveWindow(id, "findings", this.current);
    store.saveWindow(id, "blocked", this.blocked);
    store.saveWindow(id, "firstFound", this.firstFound);
    store.afterCommit(() => (this.#isUnsaved = false));
  }

  /** Moves all times back as the clock has been, so that no ban lasts longer than it was meant to. */
  rewind(byMs: number, now: number): void {
    if (byMs === 0 && !this.blocked.all().times.some((time) => time > now)) return;

    const earlier = (time: number): number => Math.min(time - byMs, now);
    for (const window of [this.current, this.blocked, this.firstFound]) window.retime(earlier);
    this.banLengths = this.banLengths.map(({ from, forMs }) => ({ from: earlier(from), forMs }));
    this.#lastRoundAt = earlier(this.#lastRoundAt);
    this.#isUnsaved ||= this.firstFound.size > 0;
  }

  clearAll(now: number): void {
    this.#clear(() => true, now);
  }

  #add(events: Strings, roundAt: number, previousRoundAt: number, now: number): void {
    const sightings = { events, times: new Float64Array(countOf(events)).fill(roundAt) };
    const foundBefore = this.current.timesOf(events);
    this.current.add(sightings);
    this.#noteFirstTimes(sightings);

    // A blind rule bans only what two rounds in a row have found. Each round has a new key, so a
    // false positive does not repeat.
    const isCertain = (i: number): boolean => foundBefore[i] === previousRoundAt;
    if (this.rule.block)
      this.blocked.add(this.rule.exact ? sightings : pickSightings(sightings, isCertain));

    const fresh = pickSightings(sightings, (i) => Number.isNaN(foundBefore[i]));
    this.#report("found", fresh, now);
    this.#isUnsaved ||= countOf(events) > 0;
  }

  #noteFirstTimes(sightings: Sightings): void {
    const known = this.firstFound.timesOf(sightings.events);
    this.firstFound.add(pickSightings(sightings, (i) => Number.isNaN(known[i])));
  }

  /** An event that is found again after its finding and its ban have ended begins anew. */
  #forgetFirstTimes(): void {
    const { events } = this.firstFound.all();
    const [foundAt, blockedAt] = [this.current, this.blocked].map((one) => one.timesOf(events));
    this.firstFound.keep((i) => !Number.isNaN(foundAt[i] || blockedAt[i]));
  }

  #noteBanLength(roundAt: number): void {
    const forMs = this.rule.block?.forMs;
    if (forMs === undefined || forMs === this.banLengths.at(-1)?.forMs) return;

    const inUse = this.banLengths.findLastIndex(({ from }) => from <= this.blocked.oldest);
    this.banLengths = [...this.banLengths.slice(Math.max(0, inUse)), { from: roundAt, forMs }];
  }

  #clear(isOver: (index: number) => boolean, now: number): void {
    const over = pickSightings(this.current.all(), isOver);
    if (over.times.length === 0) return;

    this.current.keep((i) => !isOver(i));
    this.#report("cleared", over, now);
    this.#isUnsaved = true;
  }

  #report(status: FindingChange["status"], { events }: Sightings, now: number): void {
    const time = new Date(now).toISOString();
    for (const event of this.#withFieldNames(events))
      this.report({ event, rule: this.rule.name, status, time });
  }

  #withFieldNames(events: Strings): Record<string, string>[] {
    return fieldsOf(events).map((values) => namedFields(this.rule.key, values));
  }
}
