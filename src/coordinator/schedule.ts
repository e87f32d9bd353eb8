// When rounds run: on each rule's period and on demand, and one at a time for each rule.
import type { Rule } from "../link/rule.js";

/** Timers overflow at 25 days, and a clock may be set meanwhile. */
const SLEEP_MS_MAX = 60_000;

export class Schedule<Result> {
  readonly #timers = new Map<string, NodeJS.Timeout>();
  /** By rule: the last work in its queue, and the round there that has not begun yet. */
  readonly #last = new Map<string, Promise<unknown>>();
  readonly #waiting = new Map<string, Promise<Result>>();

  /** `run` reports its own failures. */
  constructor(private readonly run: (rule: string) => Promise<Result>) {}

  /** A rule's first round comes after one period, in which monitors can connect and read. */
  setRules(rules: readonly Rule[]): void {
    for (const timer of this.#timers.values()) clearTimeout(timer);
    this.#timers.clear();
    for (const rule of rules) this.#sleep(rule, Date.now() + rule.everyMs);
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
    this.#timers.set(
      rule.name,
      setTimeout(wake, Math.min(Math.max(0, until - Date.now()), SLEEP_MS_MAX)),
    );
  }
}

function ignore(): void {
  // Whoever asked for the work has been told.
}
