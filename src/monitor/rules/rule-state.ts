// One rule at one monitor: its sources, its window and its findings.
import { randomBytes } from "node:crypto";
import { setTimeout as pause } from "node:timers/promises";
import type { EventSet } from "../../events/event-set.js";
import { EventWindow, pickSightings } from "../../events/window.js";
import type { Health } from "../../fleet/messages.js";
import { type MonitorRule, eventDefinitionOf, selectionOf } from "../../fleet/rule.js";
import { type Problem, Progress } from "../../ingest/follow/progress.js";
import { NOTES, saidToMonitor } from "../../ingest/notes.js";
import { fieldsNamedIn } from "../../ingest/select/selection.js";
import type { Timeline } from "../../ingest/select/time-window.js";
import { type HashKey, type Strings, hashKeyOf } from "../../kernel/strings.js";
import type { Log } from "../../platform/log.js";
import type { Outcome } from "../../protocol/outcome.js";
import type { Reading, Source } from "../sources/source.js";
import type { Memory, MonitorStore, Standing } from "../store/store.js";
import { type FindingChange, LocalFindings } from "./local-findings.js";

/** How long a census waits for what has just been written to be read. */
const CATCH_UP_MS = 3000;

/** Every look has something to read. Only one that takes longer than this is behind. */
const LOOK_MS = 1000;

export interface Surroundings {
  readonly sources: readonly Source[];
  readonly log: Log;
  readonly report: (change: FindingChange) => void;
}

/** Rules with one id can take over each other's windows. */
export function stateIdOf(rule: MonitorRule): string {
  return `${rule.name} ${eventDefinitionOf(rule)}`;
}

export class RuleState {
  readonly findings: LocalFindings;

  readonly #window: EventWindow;
  readonly #progress: Progress;
  readonly #readings = new Map<string, Reading>();
  readonly #closing = new AbortController();
  #poll: Promise<void> | undefined;
  #lookedAt = 0;
  #wasCaughtUp = true;
  #isUnsaved = false;
  #savedStanding = "";

  constructor(
    readonly rule: MonitorRule,
    { sources, log, report }: Surroundings,
    memory?: Memory,
  ) {
    const key = hashKeyOf(randomBytes(16));
    this.#window = new EventWindow(rule.maxEvents, key);
    this.findings = new LocalFindings(rule, key, report);
    if (memory) this.#recall(memory);

    const selection = selectionOf(rule);
    this.#progress = new Progress(fieldsNamedIn(selection), (source, { kind, example }) =>
      log.warn(
        { rule: rule.name, source, example },
        `a record is ${NOTES[kind].skips ? "skipped" : "doubtful"}: ${saidToMonitor(kind)}`,
      ),
    );
    const timeline: Timeline = {
      moment: (now = Date.now()) => ({ now, since: now - rule.windowMs, arrival: now }),
      add: (sightings) => {
        this.#window.add(sightings);
        this.#isUnsaved ||= sightings.times.length > 0;
      },
    };

    // A longer window has to be filled from further back.
    const positions =
      memory && memory.standing.windowMs >= rule.windowMs ? memory.standing.positions : {};
    for (const source of sources) {
      const count = this.#progress.add.bind(this.#progress, source.name);
      const feed = { options: { ...source.options, ...selection }, timeline, count };
      // A source that is read in another way now is read again.
      const id = `${source.name} ${JSON.stringify(source.options)}`;
      this.#readings.set(id, source.open(feed, positions[id]));
    }
  }

  /** Reads what is new, or joins the look that is doing so. */
  poll(): Promise<void> {
    return (this.#poll ??= this.#pollOnce().finally(() => (this.#poll = undefined)));
  }

  /** Reads all that was written before now, unless that takes too long. */
  async catchUp(): Promise<void> {
    const timer = new AbortController();
    const reading = Promise.resolve(this.#poll).then(() => this.poll());
    const waiting = pause(CATCH_UP_MS, false, timer).catch(() => false);
    this.#wasCaughtUp = await Promise.race([reading.then(() => true), waiting]);
    timer.abort();
  }

  /** Whether the window may lack something that the monitor's sources have. */
  isIncomplete(): boolean {
    const { lagging, windowFull } = this.health();
    return (
      !this.#wasCaughtUp || lagging || windowFull || this.problems().some(({ isLoss }) => isLoss)
    );
  }

  freeze(key: HashKey): EventSet {
    this.#window.expire(this.#since());
    return this.#window.freeze(key);
  }

  settle(passed: readonly Strings[], outcome: Outcome): void {
    this.findings.applyRound(passed, outcome, this.#window, Date.now());
  }

  health(): Health["rules"][number] {
    const isKeepingUp =
      this.#progress.isLive && !!this.#poll && Date.now() - this.#lookedAt < LOOK_MS;
    const lags = [...this.#readings.values()].map((reading) => reading.lag());
    return {
      name: this.rule.name,
      events: this.#window.size,
      lines: this.#progress.lines,
      skipped: { ...this.#progress.skipped },
      lagBytes: lags.reduce<number>((total, lag = 0) => total + lag, 0),
      lagging: !isKeepingUp && lags.some((lag) => lag !== 0),
      windowFull: this.#window.lostUpTo >= this.#since(),
    };
  }

  problems(): Problem[] {
    const own = this.#progress
      .problems()
      .map((one) => ({ ...one, text: `${this.rule.name}: ${one.text}` }));
    return [...own, ...[...this.#readings.values()].flatMap((reading) => reading.problems())];
  }

  /** Stores what has changed. If that fails, the next call stores it too. */
  save(store: MonitorStore): void {
    const standing = this.#standing();
    const text = JSON.stringify(standing);
    if (text === this.#savedStanding && !this.#isUnsaved && !this.findings.isUnsaved) return;

    store.save(stateIdOf(this.rule), standing, {
      sightings: this.#isUnsaved ? this.#window : undefined,
      ...(this.findings.isUnsaved && {
        findings: this.findings.current,
        accused: this.findings.blocked,
      }),
    });
    this.#savedStanding = text;
    this.#isUnsaved = this.findings.isUnsaved = false;
  }

  memory(): Memory {
    const [sightings, findings, accused] = [
      this.#window,
      this.findings.current,
      this.findings.blocked,
    ].map((window) => window.batches("all"));
    return { standing: this.#standing(), sightings, findings, accused };
  }

  markUnsaved(): void {
    this.#window.markUnsaved();
    this.#isUnsaved = this.findings.isUnsaved = true;
  }

  /** Stops looking at files. Streams are read until `close`, so that a successor misses nothing. */
  async pause(): Promise<void> {
    this.#closing.abort();
    await this.#poll?.catch(() => undefined);
  }

  close(): void {
    for (const reading of this.#readings.values()) reading.close();
  }

  async #pollOnce(): Promise<void> {
    const { signal } = this.#closing;
    this.#lookedAt = Date.now();
    for (const reading of this.#readings.values())
      if (!signal.aborted) await reading.poll?.(signal);
    this.#progress.isLive ||= !this.health().lagging;
    this.findings.expire(Date.now());
  }

  #recall({ standing, sightings, findings, accused }: Memory): void {
    this.findings.banLengths = standing.banLengths ?? [];
    for (const batch of accused) this.findings.blocked.add(batch);
    for (const batch of findings) this.findings.current.add(batch);
    const since = this.#since();
    for (const batch of sightings)
      this.#window.add(pickSightings(batch, (i) => batch.times[i] >= since));
    this.#window.lostUpTo = Math.max(this.#window.lostUpTo, standing.lostUpTo ?? -Infinity);
    this.#window.markSaved();
  }

  #standing(): Standing {
    const positions = [...this.#readings].map(
      ([name, reading]) => [name, reading.position?.()] as const,
    );
    const { lostUpTo } = this.#window;
    return {
      windowMs: this.rule.windowMs,
      banLengths: this.findings.banLengths,
      lostUpTo: Number.isFinite(lostUpTo) ? lostUpTo : undefined,
      positions: Object.fromEntries(positions),
    };
  }

  #since(): number {
    return Date.now() - this.rule.windowMs;
  }
}
