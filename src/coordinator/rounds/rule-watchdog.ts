// Notices when a rule's findings cannot wait for its scheduled rounds: when the rounds keep failing
// and a finding is due to expire, and when the system clock is set back.
import type { Rule } from "../../fleet/rule.js";
import { CLOCK_TOLERANCE_MS } from "../findings/future-times.js";

const CHECK_MS = 1000;

/** An expiry that has failed is tried again after the rule's interval, or this long if that is less. */
const RETRY_MS_MAX = 60_000;

export interface WatchdogActions {
  /** Returns the earliest time at which a finding of the rule can expire. */
  nextExpiry(rule: Rule): Promise<number>;
  /** Runs a task in the rule's lane. The task reports its own failure. */
  request(rule: string, task: "round" | "expire"): Promise<unknown>;
}

interface WatchedRule {
  rule: Rule;
  /**
   * From this time of the monotonic clock, the rounds count as failing. Until then they settle the
   * findings, so a restart or a jump of the system clock does not clear what is still widespread.
   */
  failingFrom: number;
  /** No finding can expire before this time of the system clock. */
  checkAt: number;
  isChecking: boolean;
  /** How far the clock has gone back since the rule's findings were last corrected. */
  stepBackMs: number;
}

/** The difference between the two clocks changes only when the system clock is set. */
const clockOffset = (): number => Date.now() - performance.now();

const overdueTimeOf = ({ everyMs }: Rule): number => performance.now() + 2 * everyMs;

export class RuleWatchdog {
  readonly #timer = setInterval(() => this.#check(), CHECK_MS);
  #watched = new Map<string, WatchedRule>();
  #clockOffset = clockOffset();

  constructor(private readonly actions: WatchdogActions) {}

  setRules(rules: readonly Rule[]): void {
    const entries = rules.map((rule): [string, WatchedRule] => {
      const watched = this.#watched.get(rule.name) ?? {
        failingFrom: Infinity,
        isChecking: false,
        stepBackMs: 0,
      };
      const failingFrom = Math.min(watched.failingFrom, overdueTimeOf(rule));
      return [rule.name, Object.assign(watched, { rule, failingFrom, checkAt: 0 })];
    });
    this.#watched = new Map(entries);
  }

  /** Call it after each attempt at a round, by any node. */
  noteRound(name: string, hasFailed: boolean): void {
    const watched = this.#watched.get(name);
    if (watched) watched.failingFrom = hasFailed ? 0 : overdueTimeOf(watched.rule);
  }

  /** Returns how far the clock has gone back since the last call for the rule. */
  takeStepBack(name: string): number {
    this.#checkClock();
    const watched = this.#watched.get(name);
    if (!watched) return 0;

    const { stepBackMs } = watched;
    watched.stepBackMs = 0;
    return stepBackMs;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#watched.clear();
  }

  #check(): void {
    this.#checkClock();
    for (const watched of this.#watched.values()) {
      const isDue = performance.now() >= watched.failingFrom && Date.now() >= watched.checkAt;
      if (isDue && !watched.isChecking) void this.#expire(watched);
    }
  }

  /** A round corrects the times of the findings, and then has the bans worked out again. */
  #checkClock(): void {
    const offset = clockOffset();
    const stepBackMs = this.#clockOffset - offset;
    this.#clockOffset = offset;
    if (stepBackMs <= CLOCK_TOLERANCE_MS) return;

    for (const [name, watched] of this.#watched) {
      watched.stepBackMs += stepBackMs;
      watched.checkAt = 0;
      // Another node may run the round. The step must not be applied at a later one here.
      const forgetStep = (): void => {
        watched.stepBackMs = 0;
      };
      this.actions.request(name, "round").then(forgetStep, forgetStep);
    }
  }

  async #expire(watched: WatchedRule): Promise<void> {
    const { rule } = watched;
    watched.isChecking = true;
    try {
      watched.checkAt = await this.actions.nextExpiry(rule);
      if (Date.now() >= watched.checkAt) await this.actions.request(rule.name, "expire");
    } catch {
      watched.checkAt = Date.now() + Math.min(rule.everyMs, RETRY_MS_MAX);
    } finally {
      watched.isChecking = false;
    }
  }
}
