// One rule at one monitor: its window of events, its findings, and how its reading fares.
import { randomBytes } from "node:crypto";
import type { EventSet } from "../../events/event-set.js";
import { EventWindow, pickSightings } from "../../events/window.js";
import type { RuleHealth } from "../../fleet/health.js";
import { type MonitorRule, eventDefinitionOf, selectionOf } from "../../fleet/rule.js";
import type { Problem, Subscriber } from "../../ingest/follow/feed.js";
import { Progress } from "../../ingest/follow/progress.js";
import { NOTES, noteTextForMonitor } from "../../ingest/notes.js";
import { type Selection, fieldsNamedIn } from "../../ingest/select/selection.js";
import type { Timeline } from "../../ingest/select/time-window.js";
import { type HashKey, type Strings, hashKeyOf } from "../../kernel/strings.js";
import type { Log } from "../../platform/log.js";
import type { Outcome } from "../../protocol/outcome.js";
import type { ReadingStatus, SharedSource } from "../sources/shared-source.js";
import type { MonitorStore } from "../store/store.js";
import { type FindingChange, LocalFindings } from "./local-findings.js";

/** How long a round waits for the lines that have just been written to be read. */
const CATCH_UP_MS = 3000;

/** All windows hash under one secret key, so that rules with the same events hash them once. */
const WINDOW_KEY = hashKeyOf(randomBytes(16));

export interface RuleContext {
  readonly sources: readonly SharedSource[];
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

  readonly #selection: Selection;
  readonly #window: EventWindow;
  #wasCaughtUp = true;
  #hasUnsavedEvents = false;
  #savedRecord = "";

  constructor(
    public rule: MonitorRule,
    private readonly context: RuleContext,
  ) {
    this.id = stateIdOf(rule);
    this.findings = new LocalFindings(rule, WINDOW_KEY, context.report);
    this.#selection = selectionOf(rule);
    this.#window = new EventWindow(rule.maxEvents, WINDOW_KEY);
    this.progress = new Progress(fieldsNamedIn(this.#selection), (source, { kind, example }) =>
      context.log.warn(
        { rule: rule.name, source, example },
        `a record is ${NOTES[kind].skips ? "skipped" : "doubtful"}: ${noteTextForMonitor(kind)}`,
      ),
    );
  }

  /** Takes new settings for the same events. The caller has the rule read back if it needs to. */
  update(rule: MonitorRule): void {
    if (rule.windowMs > this.rule.windowMs) this.progress.isLive = false;
    this.rule = rule;
    this.#window.expire(this.#since());
    this.#window.setCapacity(rule.maxEvents);
    this.findings.update(rule);
  }

  /** What a source needs in order to give this rule its records. */
  subscriberTo(source: string): Subscriber {
    const destination: Timeline = {
      moment: (now = Date.now()) => ({ now, since: now - this.rule.windowMs, arrival: now }),
      add: (hits) => {
        this.#window.addHits(hits);
        this.#hasUnsavedEvents ||= hits.times.length > 0;
      },
    };
    return {
      selection: this.#selection,
      destination,
      count: (counts) => this.progress.add(source, counts),
      onError: (error) => this.progress.addFailure(source, error.message),
    };
  }

  /** Reads what is new in every source. */
  async poll(): Promise<void> {
    this.findings.expire(Date.now());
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
    this.#window.expire(this.#since());
    return this.#window.freeze(key);
  }

  applyRound(found: readonly Strings[], outcome: Outcome): void {
    this.findings.applyRound(found, outcome, this.#window, Date.now());
  }

  health(): RuleHealth {
    const readings = this.#readings();
    const isBehind = ({ lag, hasJustBegunPoll }: ReadingStatus): boolean =>
      lag !== 0 && !(this.progress.isLive && hasJustBegunPoll);
    return {
      name: this.rule.name,
      events: this.#window.size,
      lines: this.progress.lines,
      skipped: { ...this.progress.skipped },
      lagBytes: readings.reduce((total, { lag = 0 }) => total + lag, 0),
      lagging: readings.some(isBehind),
      windowFull: this.#window.lostUpTo >= this.#since(),
      unseenFields: this.progress.unseenFields,
    };
  }

  problems(): Problem[] {
    const own = this.progress
      .problems(this.#since())
      .map((problem) => ({ ...problem, text: `${this.rule.name}: ${problem.text}` }));
    return [...own, ...this.#readings().flatMap(({ problems }) => problems)];
  }

  /** Takes what an earlier run has stored. Returns whether that covers all of the rule's window. */
  load(store: MonitorStore): boolean {
    const record = store.rule(this.id);
    if (!record) return false;

    const since = this.#since();
    for (const batch of store.window(this.id, "sightings"))
      this.#window.add(pickSightings(batch, (i) => batch.times[i] >= since));
    this.#window.lostUpTo = Math.max(this.#window.lostUpTo, record.lostUpTo ?? -Infinity);
    this.#window.markSaved();

    for (const batch of store.window(this.id, "findings")) this.findings.current.add(batch);
    for (const batch of store.window(this.id, "blocked")) this.findings.blocked.add(batch);
    this.findings.banLengths = record.banLengths ?? [];
    return record.windowMs >= this.rule.windowMs;
  }

  /** Stores what has changed, inside the caller's transaction. */
  save(store: MonitorStore): void {
    const { lostUpTo } = this.#window;
    const record = {
      windowMs: this.rule.windowMs,
      lostUpTo: Number.isFinite(lostUpTo) ? lostUpTo : undefined,
      banLengths: this.findings.banLengths,
    };
    const json = JSON.stringify(record);

    if (json !== this.#savedRecord) store.saveRule(this.id, record);
    if (this.#hasUnsavedEvents) store.saveWindowChanges(this.id, "sightings", this.#window);
    if (this.findings.isUnsaved) {
      store.saveWindow(this.id, "findings", this.findings.current);
      store.saveWindow(this.id, "blocked", this.findings.blocked);
    }

    store.afterCommit(() => {
      this.#savedRecord = json;
      this.#hasUnsavedEvents = false;
      this.findings.isUnsaved = false;
    });
  }

  #readings(): ReadingStatus[] {
    return this.context.sources.map((source) => source.status(this.id, this.#since()));
  }

  #since(): number {
    return Date.now() - this.rule.windowMs;
  }
}
