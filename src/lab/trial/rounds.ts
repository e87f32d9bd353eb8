// Slides a rule's window over old records, and runs a round wherever the window has changed.
import type { Rule } from "../../fleet/rule.js";
import { RECENT_FAILURES_MAX } from "../../limits.js";
import { minHitsOf } from "../../monitor/rules/rule-window.js";
import { FindingHistory } from "./findings.js";
import { LoginHistory } from "./logins.js";
import type { LogRecord, Records } from "./records.js";

export class Rounds {
  readonly findings: FindingHistory;
  readonly logins: LoginHistory | undefined;
  /** The monitors whose windows have held more than a live monitor has room for. */
  readonly overfull = new Set<number>();

  /** By place, whether a record is a hit that counts now. */
  readonly #counts: Uint8Array;
  /** For each monitor, how many of its records count now, and how many it can keep one by one. */
  readonly #hitsHeld: Uint32Array;
  readonly #hitsMax: number;
  /** The window holds the records from the place `#oldest` up to the place `#next`. */
  #oldest = 0;
  #next = 0;

  /** Hits from before `since` are only history, by which logins are judged. */
  constructor(
    private readonly records: Records,
    private readonly rule: Rule,
    threshold: number,
    private readonly since: number,
  ) {
    const { block, windowMs, everyMs, maxEvents } = rule;
    const minHits = minHitsOf(rule);
    this.findings = new FindingHistory({ threshold, minHits, everyMs }, records.monitors.length);
    this.logins = block && new LoginHistory(records, block, windowMs);
    this.#counts = new Uint8Array(records.length);
    this.#hitsHeld = new Uint32Array(records.monitors.length);
    if (minHits > 1) this.#hitsMax = Math.max(maxEvents, RECENT_FAILURES_MAX);
    else this.#hitsMax = block ? RECENT_FAILURES_MAX : Infinity;
  }

  /** Rounds are at the multiples of the rule's `every`, and go on until the windows are empty. */
  runAll(): void {
    const { records } = this;
    const { windowMs, everyMs } = this.rule;
    for (let round = -Infinity; this.#oldest < records.length;) {
      const nextArrival = Math.ceil(records.timeAt(this.#next) / everyMs);
      const nextExpiry = Math.floor((records.timeAt(this.#oldest) + windowMs) / everyMs) + 1;
      round = Math.max(round + 1, Math.min(nextArrival, nextExpiry));

      const time = round * everyMs;
      for (; records.timeAt(this.#next) <= time; this.#next++)
        this.#add(records.at(this.#next), time - everyMs);
      this.#expire(time);
      this.findings.runRound(time);
    }
  }

  #add(record: LogRecord, previousRound: number): void {
    this.#expire(record.time);
    if (record.kind === "login" || record.kind === "proxy") {
      this.#withdraw(this.logins?.addMark(record) ?? [], record.time, previousRound);
      return;
    }

    const isExcused = this.logins?.addHit(record, this.#next) === false;
    if (isExcused || record.time < this.since) return;

    const { event, monitor, repeats } = record;
    this.#counts[this.#next] = 1;
    this.findings.addHits(event, monitor, repeats);
    const hasTooManyHits = ++this.#hitsHeld[monitor] > this.#hitsMax;
    if (hasTooManyHits || this.findings.windowSizes[monitor] > this.rule.maxEvents)
      this.overfull.add(monitor);
  }

  #withdraw(places: readonly number[], now: number, previousRound: number): void {
    for (const place of places) this.#remove(place);
    // The monitors of a blind rule tell the coordinator of no logins.
    if (!this.rule.exact) return;

    for (const { event, monitor, time } of places.map((place) => this.records.at(place))) {
      // A monitor reports only events that are in its window, from which rounds expire them.
      const isRecent = time >= Math.max(previousRound - this.rule.windowMs, this.since);
      if (isRecent || this.findings.hitsOf(event, monitor) > 0)
        this.findings.noteWithdrawal(event, monitor, now, previousRound);
    }
  }

  #expire(now: number): void {
    const since = now - this.rule.windowMs;
    while (this.records.timeAt(this.#oldest) < since) this.#remove(this.#oldest++);
  }

  #remove(place: number): void {
    if (!this.#counts[place]) return;

    const { event, monitor, repeats } = this.records.at(place);
    this.#counts[place] = 0;
    this.#hitsHeld[monitor]--;
    this.findings.addHits(event, monitor, -repeats);
  }
}
