// When rounds run: on each rule's period and on demand, and one at a time for each rule.
import type { Rule } from "../link/rule.js";

/** Timers overflow at 25 days, and a clock may be set meanwhile. */
const SLEEP_MS_MAX = 60_000;

/** Before a rule's first round, monitors get this long to connect and read. */
const SETTLING_MS = 60_000;

export class Schedule<Result> {
  readonly #turns = new Map<string, { due: number; everyMs: number; timer: NodeJS.Timeout }>();
  /** By rule: the last work in its queue, and the round there that has not begun yet. */
  readonly #last = new Map<string, Promise<unknown>>();
  readonly #waiting = new Map<string, Promise<Result>>();

  /** `run` reports its own failures. */
  constructor(private readonly run: (rule: string) => Promise<Result>) {}

  /** `lastRounds` has, by rule, when one last began. A rule whose period stays keeps its turn. */
  setRules(rules: readonly Rule[], lastRounds: ReadonlyMap<string, number> = new Map()): void {
    const former = new Map(this.#turns);
    for (const { timer } of former.values()) clearTimeout(timer);
    this.#turns.clear();

    for (const rule of rules) {
      const turn = former.get(rule.name);
      const earliest = Date.now() + Math.min(rule.everyMs, SETTLING_MS);
      const due = Math.max(earliest, (lastRounds.get(rule.name) ?? -Infinity) + rule.everyMs);
      this.#sleep(rule, turn?.everyMs === rule.everyMs ? turn.due : due);
    }
  }

  /** A round that begins no earlier than now. Those who ask meanwhile share it. */
  request(rule: string): Promise<Result> {
    const round =
      this.#waiting.get(rule) ??
      this.inTurn(rule, () => {
        this.#waiting.delete(rule);
        return this.run(rule);
      });
    this.#waiting.set(rule, round);
    return round;
  }

  /** Does some work while no round of the rule runs. */
  inTurn<T>(rule: string, work: () => Promise<T>): Promise<T> {
    const result = Promise.resolve(this.#last.get(rule)).then(work);
    this.#last.set(rule, result.then(ignore, ignore));
    return result;
  }

  async stop(): Promise<void> {
    this.setRules([]);
    await Promise.all(this.#last.values());
  }

  #sleep(rule: Rule, until: number): void {
    const wake = (): void => {
      const now = Date.now();
      if (now < until) {
        this.#sleep(rule, Math.min(until, now + rule.everyMs));
        return;
      }

      this.request(rule.name).catch(ignore);
      this.#sleep(rule, now - ((now - until) % rule.everyMs) + rule.everyMs);
    };
    const timer = setTimeout(wake, Math.min(Math.max(0, until - Date.now()), SLEEP_MS_MAX));
    this.#turns.set(rule.name, { due: until, everyMs: rule.everyMs, timer });
  }
}

function ignore(): void {
  // Whoever asked for the work has been told.
}
