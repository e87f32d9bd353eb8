// One rule at one monitor: its window of events, its findings, and how its reading fares.
import type { EventSet } from "../../events/event-set.js";
import type { Hits } from "../../events/window.js";
import type { RuleHealth } from "../../fleet/health.js";
import { type MonitorRule, eventDefinitionOf, selectionOf } from "../../fleet/rule.js";
import type { Problem, Subscriber } from "../../ingest/follow/feed.js";
import { Progress } from "../../ingest/follow/progress.js";
import { NOTES, noteTextForMonitor } from "../../ingest/notes.js";
import { fieldsNamedIn } from "../../ingest/select/selection.js";
import type { HitDetails, Timeline } from "../../ingest/select/time-window.js";
import { type HashKey, type Strings, stringsOf } from "../../kernel/strings.js";
import type { Log } from "../../platform/log.js";
import type { Outcome } from "../../protocol/outcome.js";
import type { ReadingStatus, SharedSource } from "../sources/shared-source.js";
import type { MonitorStore } from "../store/store.js";
import type { EvidenceLines } from "./evidence-lines.js";
import { type FindingChange, LocalFindings } from "./local-findings.js";
import type { LoginFact } from "./login-facts.js";
import { RuleWindow, keepsHits, minHitsOf } from "./rule-window.js";
import { StoredWindow } from "./stored-window.js";

/** How long a round waits for the lines that have just been written to be read. */
const CATCH_UP_MS = 3000;

export interface RuleContext {
  readonly sources: readonly SharedSource[];
  /** All rules hash under one secret key, so that those with the same events hash them once. */
  readonly hashKey: HashKey;
  readonly evidence: EvidenceLines | undefined;
  readonly log: Log;
  readonly report: (change: FindingChange) => void;
}

/** Rules with one id make the same events, so one can take over the other's window. */
export function stateIdOf(rule: MonitorRule): string {
  return `${rule.name} ${eventDefinitionOf(rule)}`;
}

export class RuleState {
  readonly id: string;
  readonly findings: LocalFindings;
  readonly progress: Progress;
  readonly window: RuleWindow;

  readonly #stored: StoredWindow;
  #wasCaughtUp = true;
  #savedRecord = "";

  constructor(
    public rule: MonitorRule,
    private readonly context: RuleContext,
  ) {
    this.id = stateIdOf(rule);
    this.findings = new LocalFindings(rule, context.hashKey, context.report);
    this.window = new RuleWindow(rule, context.hashKey);
    this.#stored = new StoredWindow(this.id, this.window);
    this.progress = new Progress(fieldsNamedIn(selectionOf(rule)), (source, { kind, example }) =>
      context.log.warn(
        { rule: rule.name, source, example },
        `a record is ${NOTES[kind].skips ? "skipped" : "doubtful"}: ${noteTextForMonitor(kind)}`,
      ),
    );
  }

  get countsHits(): boolean {
    return keepsHits(this.rule);
  }

  /** Whether the rule has to read its sources again in order to run with these settings. */
  mustReadBackFor(rule: MonitorRule): boolean {
    const { windowMs, block } = this.rule;
    const beginsToLogHits = keepsHits(rule) && !keepsHits(this.rule);
    return rule.windowMs > windowMs || beginsToLogHits || (rule.block !== undefined && !block);
  }

  /** Takes new settings for the same events. */
  update(rule: MonitorRule): void {
    this.rule = rule;
    this.window.events.expire(this.#since());
    this.window.update(rule);
    this.findings.update(rule);
  }

  /** Call it before the sources are read again from the start, so that no hit is counted twice. */
  prepareToReadBack(): void {
    this.progress.isLive = false;
    this.window.hitLog.clear();
  }

  /** Call it when the clock has been set back, and after loading, with zero. */
  rewind(byMs: number, now: number): void {
    this.findings.rewind(byMs, now);
    this.window.rewind(now);
  }

  /** What a source needs in order to give this rule its records. */
  subscriberTo(source: string): Subscriber {
    const destination: Timeline = {
      moment: (now = Date.now()) => ({
        now,
        since: now - this.rule.windowMs,
        historySince: this.rule.block && now - this.window.historyMs,
        arrival: now,
      }),
      add: (hits, details) => this.#add(hits, details),
    };
    return {
      selection: selectionOf(this.rule),
      destination,
      count: (counts) => this.progress.add(source, counts),
      onError: (error) => this.progress.addFailure(source, error.message),
    };
  }

  /** Reads what is new in every source. */
  async poll(): Promise<void> {
    this.findings.expire(Date.now());
    // While old lines are being read, the failures before an old login are still needed.
    if (this.progress.isLive) this.window.expireHistory(Date.now());
    await Promise.all(this.context.sources.map((source) => source.poll(this.id)));
    this.progress.isLive ||= !this.health().lagging;
  }

  /** Reads all that was written before now. If that takes too long, the window is incomplete. */
  async catchUp(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const timeout = new Promise<false>(
      (resolve) => (timer = setTimeout(resolve, CATCH_UP_MS, false)),
    );
    const reading = Promise.all(this.context.sources.map((source) => source.catchUp(this.id)));
    try {
      this.#wasCaughtUp = await Promise.race([reading.then(() => true), timeout]);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Whether the window may lack something that the monitor's sources have. */
  isIncomplete(): boolean {
    const { lagging, windowFull } = this.health();
    const losesRecords = this.problems().some(({ isLoss }) => isLoss);
    return !this.#wasCaughtUp || lagging || windowFull || losesRecords;
  }

  /** The window's events as they are now, for a round. */
  freeze(key: HashKey): EventSet {
    return this.window.freeze(key, Date.now());
  }

  applyRound(found: readonly Strings[], outcome: Outcome): void {
    this.findings.applyRound(found, outcome, this.window.events, Date.now());
  }

  health(): RuleHealth {
    const readings = this.#readings();
    const isBehind = ({ lag, hasJustBegunPoll }: ReadingStatus): boolean =>
      lag !== 0 && !(this.progress.isLive && hasJustBegunPoll);
    return {
      name: this.rule.name,
      events: this.window.events.size,
      lines: this.progress.lines,
      skipped: { ...this.progress.skipped },
      lagBytes: readings.reduce((total, { lag = 0 }) => total + lag, 0),
      lagging: readings.some(isBehind),
      windowFull: this.window.hasLostSince(this.#since()),
      unseenFields: this.progress.unseenFields,
    };
  }

  problems(): Problem[] {
    const own = this.progress
      .problems(this.#since())
      .map((problem) => ({ ...problem, text: `${this.rule.name}: ${problem.text}` }));
    return [...own, ...this.#readings().flatMap(({ problems }) => problems)];
  }

  /**
   * What the coordinator may know about logins: nothing for a blind rule, and of the withdrawn
   * events only those that it has found itself.
   */
  reportableFacts(): LoginFact[] {
    if (!this.rule.exact) return [];
    return this.window.facts.all().flatMap((fact) => {
      if (!fact.events) return fact;

      const withdrawn = stringsOf(fact.events.map((id) => Buffer.from(id, "base64url")));
      const blockedAt = this.findings.blocked.timesOf(withdrawn);
      const events = fact.events.filter((_, i) => !Number.isNaN(blockedAt[i]));
      return events.length > 0 ? { ...fact, events } : [];
    });
  }

  /** Takes what an earlier run has stored. Returns whether the rule can go on from where that was. */
  load(store: MonitorStore): boolean {
    const record = store.rule(this.id);
    if (!record) return false;

    const { events, hitLog } = this.window;
    const now = Date.now();
    this.#stored.load(store, this.#since());
    events.lostUpTo = Math.max(events.lostUpTo, record.lostUpTo ?? -Infinity);
    this.findings.load(store, this.id);
    this.findings.banLengths = record.banLengths ?? [];

    // A store of format 1 has a window and no log of its hits.
    const lacksHits = !record.hitLog && events.size > 0;
    hitLog.incompleteUpTo = lacksHits ? now : (record.hitLog?.incompleteUpTo ?? -Infinity);
    this.rewind(0, now);

    const hasHitsToCount = record.hitLog !== undefined || minHitsOf(this.rule) === 1;
    return record.windowMs >= this.rule.windowMs && hasHitsToCount;
  }

  /** Stores what has changed, inside the caller's transaction. */
  save(store: MonitorStore): void {
    const { events, hitLog } = this.window;
    const finite = (time: number): number | undefined => (Number.isFinite(time) ? time : undefined);
    const record = {
      windowMs: this.rule.windowMs,
      lostUpTo: finite(events.lostUpTo),
      banLengths: this.findings.banLengths,
      hitLog: keepsHits(this.rule) ? { incompleteUpTo: finite(hitLog.incompleteUpTo) } : undefined,
    };
    const json = JSON.stringify(record);
    if (json !== this.#savedRecord) store.saveRule(this.id, record);
    store.afterCommit(() => (this.#savedRecord = json));

    this.#stored.save(store);
    this.findings.save(store, this.id);
  }

  #add(hits: Hits, details: HitDetails): number[] {
    const since = this.#since();
    const excused = this.window.add(hits, details, since);
    this.#stored.hasUnsavedEvents ||= hits.times.length > 0;

    const { attempts, rows } = details;
    if (attempts && this.rule.block) {
      const isExcused = new Set(excused);
      const isEvidence = (i: number): boolean =>
        hits.times[i] >= since && !(excused.length > 0 && isExcused.has(i));
      this.context.evidence?.add(attempts, rows, isEvidence);
    }
    return excused;
  }

  #readings(): ReadingStatus[] {
    return this.context.sources.map((source) => source.status(this.id, this.#since()));
  }

  #since(): number {
    return Date.now() - this.rule.windowMs;
  }
}
