// Keeps a timer for each rule, and calls back when the rule's next round is due.
import type { Rule } from "../../fleet/rule.js";
import { CLOCK_TOLERANCE_MS } from "../findings/future-times.js";

/** Long waits are split, because timers overflow at 25 days and the system clock may be changed. */
const TIMER_MS_MAX = 60_000;

/** Monitors get up to this long to connect and read their logs before a rule's first round. */
const FIRST_ROUND_DELAY_MS = 60_000;

export class RoundTimers {
  readonly #timers = new Map<string, { due: number; everyMs: number; timer: NodeJS.Timeout }>();

  /**
   * `period` counts the rule's intervals since 1970, so that all nodes give a round the same
   * number.
   */
  constructor(private readonly onDue: (rule: string, period: number) => void) {}

  /**
   * Replaces the rules. `lastRounds` gives the start of each rule's last round. A rule whose
   * interval has not changed keeps its due time.
   */
  setRules(rules: readonly Rule[], lastRounds: ReadonlyMap<string, number> = new Map()): void {
    const former = new Map(this.#timers);
    for (const { timer } of former.values()) clearTimeout(timer);
    this.#timers.clear();

    for (const rule of rules) {
      const running = former.get(rule.name);
      const earliest = Date.now() + Math.min(rule.everyMs, FIRST_ROUND_DELAY_MS);
      const lastAt = lastRounds.get(rule.name) ?? -Infinity;
      // A round in the future ran while the clock was ahead, so its real age is unknown.
      const isAhead = lastAt > Date.now() + CLOCK_TOLERANCE_MS;
      const first = isAhead ? earliest : Math.max(earliest, lastAt + rule.everyMs);
      const due = running?.everyMs === rule.everyMs ? running.due : first;
      this.#schedule(rule, Math.min(due, Date.now() + rule.everyMs));
    }
  }

  #schedule(rule: Rule, dueAt: number): void {
    const delay = Math.min(Math.max(0, dueAt - Date.now()), TIMER_MS_MAX);
    const wakeAt = Date.now() + delay;

    const onTimeout = (): void => {
      const now = Date.now();
      // A timer that seems early shows how far the clock was set back. The due time follows it.
      const earlyMs = wakeAt - now;
      const until = earlyMs > CLOCK_TOLERANCE_MS ? dueAt - earlyMs : dueAt;
      if (now < until) {
        this.#schedule(rule, until);
        return;
      }

      const due = now - ((now - until) % rule.everyMs);
      this.onDue(rule.name, Math.floor(due / rule.everyMs));
      this.#schedule(rule, due + rule.everyMs);
    };
    const timer = setTimeout(onTimeout, delay);
    this.#timers.set(rule.name, { due: dueAt, everyMs: rule.everyMs, timer });
  }
}
