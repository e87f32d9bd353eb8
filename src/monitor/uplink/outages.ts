// Keeps track of the times when a monitor cannot reach its coordinator, and logs them.
//
// The monitor keeps this record, and not the coordinator, which may have been down itself.
import type { Outage } from "../../fleet/health.js";
import { OUTAGES_MAX } from "../../limits.js";
import type { Log } from "../../platform/log.js";
import { describeLength } from "../../platform/time-lengths.js";

/** A link that is back this soon, at the first attempt, has only been renewed or moved. */
const RENEWAL_MS = 5000;

const FIRST_REMINDER_MS = 60_000;
const REMINDER_MS = 600_000;
const KEEP_MS = 7 * 86_400_000;

export class OutageTracker {
  #ended: readonly Outage[];
  /** The time without a link. It is an outage once an attempt to connect has failed. */
  #gap: { since: number; hasFailed: boolean; remindAt: number } | undefined;
  /** An outage during which the monitor was stopped. It goes on if the first attempt fails. */
  #interrupted: Outage | undefined;

  /** `save` is given the list whenever it has changed. */
  constructor(
    stored: readonly Outage[],
    private readonly save: (outages: Outage[]) => void,
    private readonly log: Log,
  ) {
    this.#ended = stored.filter(({ ongoing }) => !ongoing);
    this.#interrupted = stored.find(({ ongoing }) => ongoing);
  }

  list(now: number): Outage[] {
    const recent = this.#ended.filter(
      ({ since, lengthMs }) => Date.parse(since) + lengthMs > now - KEEP_MS,
    );
    if (!this.#gap?.hasFailed) return recent;
    return [...recent, { ...outageOf(this.#gap.since, now), ongoing: true }];
  }

  linkLost(lastHeardAt: number): void {
    this.#gap = { since: lastHeardAt, hasFailed: false, remindAt: lastHeardAt + FIRST_REMINDER_MS };
  }

  attemptFailed(cause: string, now: number): void {
    const since = this.#interrupted ? Date.parse(this.#interrupted.since) : now;
    this.#interrupted = undefined;
    const gap = (this.#gap ??= { since, hasFailed: true, remindAt: since + FIRST_REMINDER_MS });
    gap.hasFailed = true;
    this.save(this.list(now));
    if (now < gap.remindAt) return;

    gap.remindAt = now + REMINDER_MS;
    const outage = outageOf(gap.since, now);
    const length = describeLength(outage.lengthMs);
    this.log.warn(outage, `the coordinator has been unreachable for ${length}: ${cause}`);
  }

  connected(now: number): void {
    const gap = this.#gap;
    const isOutage = gap && (gap.hasFailed || now - gap.since > RENEWAL_MS);
    const outage = isOutage ? outageOf(gap.since, now) : this.#interrupted;
    this.#gap = this.#interrupted = undefined;
    if (!outage) return;

    const { since, lengthMs } = outage;
    const length = describeLength(lengthMs);
    this.log.warn({ since, lengthMs }, `the coordinator is back; it was unreachable for ${length}`);

    // The shortest is given up first, so that a flapping link does not hide a long outage.
    const earlier = this.list(now);
    const longest = earlier.toSorted((a, b) => b.lengthMs - a.lengthMs).slice(0, OUTAGES_MAX - 1);
    this.#ended = [...earlier.filter((one) => longest.includes(one)), { since, lengthMs }];
    this.save(this.list(now));
  }
}

function outageOf(since: number, now: number): Outage {
  return { since: new Date(since).toISOString(), lengthMs: Math.max(0, now - since) };
}
