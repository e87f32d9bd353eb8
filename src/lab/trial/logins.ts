// Gives old records to the login policy of each monitor, and keeps the history of what it decides.
import type { BlockSettings } from "../../fleet/rule.js";
import { COUNTS, HitLog, type HitRef, IS_GUESS } from "../../monitor/rules/hit-log.js";
import { type FactKind, type LoginFact, LoginFacts } from "../../monitor/rules/login-facts.js";
import { LoginPolicy, historyMsOf } from "../../monitor/rules/login-policy.js";
import type { Period } from "./periods.js";
import type { LogRecord, Records } from "./records.js";

/** A time for which a fact about an address has held at a monitor. */
export interface FactPeriod extends Period, Pick<LoginFact, "kind" | "address" | "user"> {
  readonly monitor: number;
}

/** A hit, with its place among the records. */
interface Failure extends HitRef {
  readonly place: number;
}

interface Monitor {
  readonly facts: RecordedFacts;
  readonly policy: LoginPolicy;
  /** By address and then by user. The user who has failed longest ago is first. */
  readonly failures: Map<number, Map<number, Failure[]>>;
}

export class LoginHistory {
  readonly periods: FactPeriod[] = [];

  readonly #hitLog = new HitLog();
  readonly #monitors: Monitor[];
  readonly #historyMs: number;

  constructor(
    private readonly records: Records,
    block: BlockSettings,
    windowMs: number,
  ) {
    this.#historyMs = historyMsOf(windowMs);
    this.#monitors = records.monitors.map((_, monitor) => {
      const facts = new RecordedFacts(monitor, this.periods);
      return { facts, policy: new LoginPolicy(facts, block, windowMs), failures: new Map() };
    });
  }

  /** Takes a hit, and returns whether it counts, which it does unless its user is trusted. */
  addHit(
    { kind, time, monitor, event, address, user, repeats }: LogRecord,
    place: number,
  ): boolean {
    // The failures of an address that never logs in are never weighed.
    if (user === 0 || !this.records.addressTexts.has(address)) return true;

    const { policy, facts } = this.#monitors[monitor];
    const counts = !policy.isTrusted(address, user, time);
    const flags = (counts ? COUNTS : 0) | (kind === "guess" ? IS_GUESS : 0);
    if (flags === 0) return false;

    const page = this.#hitLog.append(time, event, address, user, repeats, flags);
    const failures = this.#recentFailures(monitor, address, time);
    const own = failures.get(user) ?? [];
    own.push({ page, index: page.length - 1, place });
    failures.delete(user);
    failures.set(user, own);

    facts.now = time;
    policy.afterFailure(address, failures, time);
    return counts;
  }

  /** Takes a login or a proxy's request, and returns the places of the hits that it withdraws. */
  addMark({ kind, time, monitor, address, user }: LogRecord): number[] {
    const { addressTexts, userTexts } = this.records;
    const { policy, facts } = this.#monitors[monitor];
    const client = { id: address, address: () => addressTexts.get(address) ?? "" };
    facts.now = time;
    if (kind === "proxy") {
      policy.afterProxy(client, time);
      return [];
    }

    const account = { id: user, name: () => userTexts.get(user) ?? "" };
    const failures = this.#recentFailures(monitor, address, time);
    const withdrawn = policy.afterLogin(client, account, failures, time) as Failure[];
    return withdrawn.map(({ place }) => place);
  }

  /** Forgets the users whose failures no longer weigh, as a monitor does. */
  #recentFailures(monitor: number, address: number, time: number): Map<number, Failure[]> {
    const byAddress = this.#monitors[monitor].failures;
    const failures = byAddress.get(address) ?? new Map<number, Failure[]>();
    byAddress.set(address, failures);

    for (const [user, hits] of failures) {
      if (this.records.timeAt(hits[hits.length - 1].place) >= time - this.#historyMs) break;
      failures.delete(user);
    }
    return failures;
  }
}

/** One monitor's facts, which also note from when until when each has held. */
class RecordedFacts extends LoginFacts {
  /** The time of the record that is being judged. */
  now = -Infinity;

  /** The latest period of each fact, by its kind and its id, the least recently set first. */
  readonly #latest = new Map<FactKind, Map<number, FactPeriod>>();

  constructor(
    private readonly monitor: number,
    private readonly periods: FactPeriod[],
  ) {
    super();
  }

  override set(fact: LoginFact): void {
    super.set(fact);
    const { kind, id, address, user, until } = fact;
    const latest = this.#latest.get(kind) ?? new Map<number, FactPeriod>();
    this.#latest.set(kind, latest);

    let period = latest.get(id);
    if (!period || period.until <= this.now) {
      period = { kind, address, user, monitor: this.monitor, since: this.now, until };
      this.periods.push(period);
    }
    period.until = until;
    latest.delete(id);
    latest.set(id, period);

    // Past the limit of their kind, the oldest facts have gone.
    for (const oldest of latest.keys()) {
      if (this.has(kind, oldest)) break;
      this.delete(kind, oldest);
    }
  }

  override delete(kind: FactKind, id: number): void {
    super.delete(kind, id);
    const period = this.#latest.get(kind)?.get(id);
    if (period) period.until = Math.min(period.until, this.now);
    this.#latest.get(kind)?.delete(id);
  }
}
