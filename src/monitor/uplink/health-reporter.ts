// Logs a monitor's new problems, and sends its health to the coordinator when that is worth it.
import { type Health, stateOf } from "../../fleet/health.js";
import { HEALTH_BYTES_MAX } from "../../limits.js";
import type { Log } from "../../platform/log.js";

const PROBLEM_LENGTH_MAX = 400;

/** The rest is room for the message around the report. */
const REPORT_BYTES_MAX = HEALTH_BYTES_MAX - 1024;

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

    const health = shortened(withoutLogText(own, this.isPrivate));
    const report = { json: JSON.stringify(health), state: stateOf(health) };
    const isDue = withCounters || report.state !== this.#lastSent.state;
    if (!isDue || report.json === this.#lastSent.json) return;

    this.#send?.(health);
    this.#lastSent = report;
  }
}

/** The form in which health leaves the monitor. A problem may quote a log line, which must not. */
function withoutLogText(own: Health, isPrivate: boolean): Health {
  if (isPrivate) {
    return {
      ...own,
      problems: own.problems.slice(0, 1).map(() => "see the monitor's own log"),
      sources: own.sources?.map((source, i) => ({ ...source, name: `source ${i + 1}` })),
    };
  }

  const problems = own.problems.map((text) =>
    text.replace(/ ?\(?".*/s, "…").slice(0, PROBLEM_LENGTH_MAX),
  );
  return { ...own, problems };
}

/** Leaves out the last sources, then the last problems, and then the rules' details, until it fits. */
function shortened(whole: Health): Health {
  const health = { ...whole };
  const isTooLong = (): boolean => Buffer.byteLength(JSON.stringify(health)) > REPORT_BYTES_MAX;
  const halved = <T>(list: readonly T[]): T[] => list.slice(0, list.length >> 1);

  while (health.sources?.length && isTooLong()) {
    health.sources = halved(health.sources);
    health.moreSources = (whole.sources?.length ?? 0) - health.sources.length;
  }
  while (health.problems.length > 1 && isTooLong()) health.problems = halved(health.problems);
  if (isTooLong())
    health.rules = health.rules.map((rule) => ({ ...rule, skipped: {}, unseenFields: undefined }));
  return health;
}
