// A monitor's own events that are widespread, from one round to the next.
import { fieldsOf, namedFields } from "../../events/text.js";
import { EventWindow, type Sightings, pickSightings } from "../../events/window.js";
import type { MonitorRule } from "../../fleet/rule.js";
import { type HashKey, type Strings, countOf } from "../../kernel/strings.js";
import type { Outcome } from "../../protocol/outcome.js";
import type { BanCandidate } from "../enforcement/enforcer.js";

/** An event of this monitor's has become widespread, or has ceased to be. */
export interface FindingChange {
  readonly event: Record<string, string>;
  readonly rule: string;
  readonly status: "found" | "cleared";
  /** In RFC 3339. */
  readonly time: string;
}

export class LocalFindings {
  /** Each with the last round that found it. */
  readonly current: EventWindow;
  /** Of a rule that blocks, each with the last round that called for its ban. They outlast findings. */
  readonly accused: EventWindow;
  isUnsaved = false;
  #lastRoundAt = 0;

  constructor(
    private readonly rule: MonitorRule,
    key: HashKey,
    private readonly report: (change: FindingChange) => void,
  ) {
    // There is room for those of two rounds, between finding the new and clearing the old.
    this.current = new EventWindow(2 * rule.maxEvents, key);
    this.accused = new EventWindow(2 * rule.maxEvents, key);
  }

  events(): Record<string, string>[] {
    return this.#spell(this.current.all().events);
  }

  candidates(): BanCandidate[] {
    const { block, key } = this.rule;
    if (!block) return [];
    const { events, times } = this.accused.all();
    const field = key.indexOf("src_ip");
    return fieldsOf(events).map((values, i) => ({
      target: values[field] ?? "",
      until: times[i] + block.forMs,
      blocksPrivate: block.private,
    }));
  }

  /**
   * Only a complete round shows that an event is not widespread. After any other, a finding stays
   * while this monitor still holds the event, since an absent one may hold it too.
   */
  settle(passed: readonly Strings[], outcome: Outcome, held: EventWindow, now: number): void {
    const { block, exact } = this.rule;
    const previous = this.#lastRoundAt;
    const time = (this.#lastRoundAt = Math.max(now, this.#lastRoundAt + 1));
    for (const events of passed) {
      const sightings = { events, times: new Float64Array(countOf(events)).fill(time) };
      const before = this.current.timesOf(events);
      this.current.add(sightings);
      // A false positive does not repeat, since each round has a new key.
      if (block)
        this.accused.add(
          exact ? sightings : pickSightings(sightings, (i) => before[i] === previous),
        );
      this.#tell(
        "found",
        pickSightings(sightings, (i) => Number.isNaN(before[i])),
        now,
      );
      this.isUnsaved ||= countOf(events) > 0;
    }

    const { events, times } = this.current.all();
    const seenAt = held.timesOf(events);
    const mayHold = (i: number): boolean =>
      outcome !== "complete" && seenAt[i] >= now - this.rule.windowMs;
    this.#clear((i) => times[i] !== time && !mayHold(i), now);
  }

  /** Clears what no round has found for so long that all the evidence for it has expired. */
  lapse(now: number): void {
    this.accused.expire(now - (this.rule.block?.forMs ?? -Infinity));
    const since = now - Math.max(this.rule.windowMs, 2 * this.rule.everyMs);
    const { times } = this.current.all();
    if (this.current.oldest < since) this.#clear((i) => times[i] < since, now);
  }

  clearAll(now: number): void {
    this.#clear(() => true, now);
  }

  #clear(isOver: (index: number) => boolean, now: number): void {
    const over = pickSightings(this.current.all(), isOver);
    if (over.times.length === 0) return;

    this.current.keep((i) => !isOver(i));
    this.#tell("cleared", over, now);
    this.isUnsaved = true;
  }

  #tell(status: FindingChange["status"], { events }: Sightings, now: number): void {
    const time = new Date(now).toISOString();
    for (const event of this.#spell(events))
      this.report({ event, rule: this.rule.name, status, time });
  }

  #spell(events: Strings): Record<string, string>[] {
    return fieldsOf(events).map((values) => namedFields(this.rule.key, values));
  }
}
