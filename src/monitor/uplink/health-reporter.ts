// Logs a monitor's new problems, and sends its health to the coordinator when that is worth it.
import { type Health, stateOf } from "../../fleet/messages.js";
import { HEALTH_BYTES_MAX } from "../../limits.js";
import type { Log } from "../../platform/log.js";

const PROBLEM_LENGTH_MAX = 400;

/** Counters change all the time, so a change in them alone is sent once in this many ticks. */
const TICKS_PER_REPORT = 5;

export class HealthReporter {
  #send: ((health: Health) => void) | undefined;
  #ticks = 0;
  #lastSent = { json: "", state: "" };
  #loggedProblems = new Set<string>();

  constructor(
    private readonly isPrivate: boolean,
    private readonly log: Log,
  ) {}

  /** Call it for each new link. The next report is then sent whatever it says. */
  connect(send: (health: Health) => void): void {
    this.#send = send;
    this.#lastSent = { json: "", state: "" };
  }

  tick(health: Health): void {
    this.report(health, ++this.#ticks % TICKS_PER_REPORT === 0);
  }

  /** A change of state is always sent at once, and a change of counters only `withCounters`. */
  report(own: Health, withCounters = false): void {
    for (const problem of own.problems)
      if (!this.#loggedProblems.has(problem)) this.log.error({}, problem);
    this.#loggedProblems = new Set(own.problems);

    const health = withoutLogText(own, this.isPrivate);
    const report = { json: JSON.stringify(health), state: stateOf(health) };
    const isDue = withCounters || report.state !== this.#lastSent.state;
    if (!isDue || report.json === this.#lastSent.json) return;

    this.#send?.(health);
    this.#lastSent = report;
  }
}

/** The form in which health leaves the monitor. A problem may quote a log line, which must not. */
function withoutLogText({ rules, problems }: Health, isPrivate: boolean): Health {
  const texts = problems.map((text) => text.replace(/ ?\(?".*/s, "…").slice(0, PROBLEM_LENGTH_MAX));
  const health = {
    rules,
    problems: isPrivate ? texts.slice(0, 1).map(() => "see the monitor's own log") : texts,
  };

  const isTooLong = (): boolean => Buffer.byteLength(JSON.stringify(health)) > HEALTH_BYTES_MAX / 2;
  while (health.problems.length > 1 && isTooLong()) health.problems.length >>= 1;
  return health;
}
