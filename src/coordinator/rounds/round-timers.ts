// When each rule's next round is due.
import type { Rule } from "../../fleet/rule.js";

/** Timers overflow at 25 days, and a clock may be set meanwhile. */
const SLEEP_MS_MAX = 60_000;

/** Before a rule's first round, monitors get this long to connect and read. */
const SETTLING_MS = 60_000;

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
      const earliest = Date.now() + Math.min(rule.everyMs, SETTLING_MS);
      const due = Math.max(earliest, (lastRounds.get(rule.name) ?? -Infinity) + rule.everyMs);
      this.#sleep(rule, running?.everyMs === rule.everyMs ? running.due : due);
    }
  }

  #sleep(rule: Rule, until: number): void {
    const wake = (): void => {
      const now = Date.now();
      if (now < until) {
        this.#sleep(rule, Math.min(until, now + rule.everyMs));
        return;
      }

      const due = now - ((now - until) % rule.everyMs);
      this.onDue(rule.name, Math.floor(due / rule.everyMs));
      this.#sleep(rule, due + rule.everyMs);
    };
    const timer = setTimeout(wake, Math.min(Math.max(0, until - Date.now()), SLEEP_MS_MAX));
    this.#timers.set(rule.name, { due: until, everyMs: rule.everyMs, timer });
  }
}
