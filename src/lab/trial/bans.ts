// Works out when, and at which monitors, the findings about one target would have banned it.
import {
  type AddressRange,
  addressRangeOf,
  byFirst,
  countBeginningBy,
} from "../../fleet/address-ranges.js";
import { Allowlist, type ExemptionReason } from "../../fleet/allowlist.js";
import { decideBans } from "../../fleet/ban-policy.js";
import { rangesMeantBy, readRange } from "../../fleet/range-spelling.js";
import type { BlockSettings, Rule } from "../../fleet/rule.js";
import type { EventHistory, Run } from "./findings.js";
import type { FactPeriod } from "./logins.js";
import { type Period, complementOf, includes, intersectionOf, unionOf } from "./periods.js";

/** From the start of a target's first ban to the end of its last. */
export interface Verdict extends Period {
  readonly monitors: readonly number[];
  /** Why it was never banned. The times and monitors are then those of the bans that were due. */
  readonly spared?: ExemptionReason;
  /** Why its last ban ended early. */
  readonly lifted?: ExemptionReason;
}

type PeriodsByMonitor = Map<number, Period[]>;

export class BanHistory {
  readonly #allowlist: Allowlist;
  /** The times for which an address was trusted or known as a proxy, sorted by address. */
  readonly #trusts: (FactPeriod & AddressRange)[];

  constructor(
    private readonly rule: Rule,
    private readonly block: BlockSettings,
    allow: readonly string[],
    facts: readonly FactPeriod[],
  ) {
    const allowed = allow.map((range) => ({ range, reason: "allow-listed" }) as const);
    this.#allowlist = new Allowlist(allowed, 0);
    this.#trusts = facts
      .filter(({ kind }) => kind === "trusted" || kind === "proxy")
      .flatMap((fact) => {
        const range = addressRangeOf(fact.address);
        return range ? { ...fact, ...range } : [];
      })
      .sort(byFirst);
  }

  /** `events` are the found events with this source. Without a ban that was due, there is no verdict. */
  verdictOn(target: string, events: readonly EventHistory[]): Verdict | undefined {
    const due = this.#bansDue(events);
    const whole = this.#spanOf(due);
    if (!whole) return undefined;

    const standingReason = this.#standingReasonToSpare(target, whole.since);
    if (standingReason) return { ...whole, spared: standingReason };

    const trusts = this.#trustsIn(target);
    const upheld = unionOf(events.flatMap((event) => this.#upheldPeriodsOf(event)));
    const inForce: PeriodsByMonitor = new Map();
    for (const [monitor, periods] of due) {
      const untrusted = complementOf(unionOf(trusts.get(monitor) ?? []));
      inForce.set(monitor, intersectionOf(intersectionOf(periods, untrusted), upheld));
    }

    const banned = this.#spanOf(inForce);
    if (!banned) return { ...whole, spared: this.#reasonAt(whole.since, due, trusts) };
    return { ...banned, lifted: this.#reasonAt(banned.until, due, trusts) };
  }

  /** When each monitor would ban the target if nothing were exempt. */
  #bansDue(events: readonly EventHistory[]): PeriodsByMonitor {
    const due: PeriodsByMonitor = new Map();
    for (const { monitor, runs } of events.flatMap(({ holdings }) => [...holdings.values()])) {
      const periods = due.get(monitor) ?? [];
      for (const run of runs) periods.push(...this.#banOf(run));
      due.set(monitor, periods);
    }
    for (const [monitor, periods] of due) due.set(monitor, unionOf(periods));
    return due;
  }

  /** A blind rule bans only what two rounds in a row have found. */
  #banOf({ first, last }: Run): Period[] {
    const since = this.rule.exact ? first : first + this.rule.everyMs;
    return since <= last ? [{ since, until: last + this.block.forMs }] : [];
  }

  /** When the coordinator holds an event's ban. Each run replaces the ban of the one before. */
  #upheldPeriodsOf({ runs }: EventHistory): Period[] {
    return runs.map(({ first, last, withdrawnAt = Infinity }, i) => ({
      since: first,
      until: Math.min(last + this.block.forMs, withdrawnAt, runs.at(i + 1)?.first ?? Infinity),
    }));
  }

  #standingReasonToSpare(target: string, time: number): ExemptionReason | undefined {
    const { block, rule } = this;
    const times = { since: time, blockedAt: time, blockedForMs: block.forMs };
    const candidate = { target, rule: rule.name, ...times, block };
    return decideBans([candidate], this.#allowlist, time).spared.get(target);
  }

  /** By monitor, the trust in the addresses that a target covers or stands for. */
  #trustsIn(target: string): Map<number, FactPeriod[]> {
    const all = this.#trusts;
    const byMonitor = new Map<number, FactPeriod[]>();
    for (const { first, last } of rangesMeantBy(readRange(target))) {
      const end = countBeginningBy(all, last);
      for (const trust of all.slice(countBeginningBy(all, first - 1n), end)) {
        const own = byMonitor.get(trust.monitor) ?? [];
        own.push(trust);
        byMonitor.set(trust.monitor, own);
      }
    }
    return byMonitor;
  }

  /** Why no monitor bans the target at a time. It is undefined if no ban is due then. */
  #reasonAt(
    time: number,
    due: PeriodsByMonitor,
    trusts: ReadonlyMap<number, FactPeriod[]>,
  ): ExemptionReason | undefined {
    const holds = (period: Period): boolean => includes(period, time);
    const monitors = [...due].flatMap(([monitor, periods]) => (periods.some(holds) ? monitor : []));
    if (monitors.length === 0 || time >= this.#endOfBanBefore(time)) return undefined;

    const held = monitors.flatMap((monitor) => trusts.get(monitor) ?? []).filter(holds);
    if (held.length === 0) return "withdrawn";
    return held.some(({ kind }) => kind === "trusted") ? "logged in" : "proxy";
  }

  #spanOf(byMonitor: PeriodsByMonitor): Verdict | undefined {
    const monitors = new Set<number>();
    let [since, until] = [Infinity, -Infinity];
    for (const [monitor, periods] of byMonitor) {
      for (const period of periods.flatMap((one) => this.#withoutLapses(one))) {
        monitors.add(monitor);
        since = Math.min(since, period.since);
        until = Math.max(until, period.until);
      }
    }
    return monitors.size > 0 ? { since, until, monitors: [...monitors] } : undefined;
  }

  /** A ban that is shorter than the time between rounds lapses. No period begins or ends in a lapse. */
  #withoutLapses(period: Period): Period[] {
    const { everyMs } = this.rule;
    const beginsInLapse = period.since >= this.#endOfBanBefore(period.since);
    const since = beginsInLapse ? Math.ceil(period.since / everyMs) * everyMs : period.since;
    const lastRound = (Math.ceil(period.until / everyMs) - 1) * everyMs;
    const until = Math.min(period.until, lastRound + this.block.forMs);
    return since < until ? [{ since, until }] : [];
  }

  /** When a ban ends that was made by the last round up to a time. */
  #endOfBanBefore(time: number): number {
    const { everyMs } = this.rule;
    return Math.floor(time / everyMs) * everyMs + this.block.forMs;
  }
}
