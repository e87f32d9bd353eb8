// When each rule's next round is due.
import type { Rule } from "../../fleet/rule.js";

/** Timers overflow at 25 days, and a clock may be set meanwhile. */
const TIMER_MS_MAX = 60_000;

/** Before a rule's first round, monitors get this long to connect and read. */
const FIRST_ROUND_DELAY_MS = 60_000;

export class RoundTimers {
  readonly #timers = new Map<string, { due: number; everyMs: number; timer: NodeJS.Timeout }>();

  /** Periods count from 1970, so that all coordinators number them alike. */
  constructor(private readonly onDue: (rule: string, period: number) => void) {}

  /** `lastRounds` has, by rule, when one last began. A rule whose period stays keeps its turn. */
  setRules(rules: readonly Rule[], lastRounds: ReadonlyMap<string, number> = new Map()): void {
    const former = new Map(this.#timers);
    for (const { timer } of former.values()) clearTimeout(timer);
    this.#timers.clear();

    for (const rule of rules) {
      const running = former.get(rule.name);
      const earliest = Date.now() + Math.min(rule.everyMs, FIRST_ROUND_DELAY_MS);
      const due = Math.max(earliest, (lastRounds.get(rule.name) ?? -Infinity) + rule.everyMs);
      this.#schedule(rule, running?.everyMs === rule.everyMs ? running.due : due);
    }
  }

  #schedule(rule: Rule, until: number): void {
    const onTimeout = (): void => {
      const now = Date.now();
      if (now < until) {
        this.#schedule(rule, Math.min(until, now + rule.everyMs));
        return;
      }

      const due = now - ((now - until) % rule.everyMs);
      this.onDue(rule.name, Math.floor(due / rule.everyMs));
      this.#schedule(rule, due + rule.everyMs);
    };
    const timer = setTimeout(onTimeout, Math.min(Math.max(0, until - Date.now()), TIMER_MS_MAX));
    this.#timers.set(rule.name, { due: until, everyMs: rule.everyMs, timer });
  }
}
