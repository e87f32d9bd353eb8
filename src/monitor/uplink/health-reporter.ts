// What a monitor tells its coordinator of its health, and when.
import { type Health, stateOf } from "../../fleet/messages.js";
import { HEALTH_BYTES_MAX } from "../../limits.js";

const PROBLEM_LENGTH_MAX = 400;

/** Counters change all the time, so they are sent only each so many ticks. */
const QUIET_TICKS = 5;

/** For one link. */
export class HealthReporter {
  #ticks = 0;
  #sent = { health: "", state: "" };

  constructor(
    private readonly send: (health: Health) => void,
    private readonly isPrivate: boolean,
  ) {}

  tick(health: Health): void {
    this.report(health, ++this.#ticks % QUIET_TICKS === 0);
  }

  /** A change of state always goes at once. */
  report(own: Health, withCounters = false): void {
    const health = outwardHealth(own, this.isPrivate);
    const now = { health: JSON.stringify(health), state: stateOf(health) };
    const isDue = withCounters || now.state !== this.#sent.state;
    if (!isDue || now.health === this.#sent.health) return;

    this.send(health);
    this.#sent = now;
  }
}

/** The form in which health leaves the monitor. A problem may quote a line, which stays here. */
function outwardHealth({ rules, problems }: Health, isPrivate: boolean): Health {
  const texts = problems.map((text) => text.replace(/ ?\(?".*/s, "…").slice(0, PROBLEM_LENGTH_MAX));
  const health = {
    rules,
    problems: isPrivate ? texts.slice(0, 1).map(() => "see the monitor's own log") : texts,
  };
  while (
    health.problems.length > 1 &&
    Buffer.byteLength(JSON.stringify(health)) > HEALTH_BYTES_MAX / 2
  ) {
    health.problems.length >>= 1;
  }
  return health;
}
