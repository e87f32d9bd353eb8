// What the monitors have reported about logins, as it is stored, and look-ups in it.
// `LoginIntake` stores the reports.
import { EventEmitter } from "node:events";
import { LimitError } from "../../errors.js";
import {
  type AddressRange,
  addressRangeOf,
  byFirst,
  countBeginningBy,
} from "../../fleet/address-ranges.js";
import type { LoginReport } from "../../fleet/logins.js";
import { readRange } from "../../fleet/range-spelling.js";
import type { Rule } from "../../fleet/rule.js";
import { UNBANS_MAX } from "../../limits.js";
import type { Store } from "../store/store.js";
import { type Cached, isFresh } from "./expiring-cache.js";
import {
  type Changes,
  type Period,
  SettingGroup,
  type TimeCorrection,
  firstEndOf,
  toCorrectPeriods,
} from "./setting-group.js";

/** One monitor's list. The reports' times count from `since`, and the last ends at `until`. */
export interface StoredLogins extends Period {
  readonly reports: readonly LoginReport[];
  /** How much of the fleet's limit the list takes. */
  readonly size: number;
  /** How many reports were invalid or past a limit. */
  readonly dropped: number;
}

/** A report, with its monitor and with times by this machine's clock. */
export interface LoginFact extends Omit<LoginReport, "ageMs" | "leftMs">, Period, AddressRange {
  readonly monitor: string;
  readonly reportedAt: number;
}

/** An address that the rules spare because it has logged in, or is a proxy. */
export interface Trust extends Period {
  readonly address: string;
  readonly reason: "logged in" | "proxy";
  readonly monitor: string;
  readonly rules: readonly string[];
}

/** When each monitor last withdrew an event, by the event's id and then by the monitor's name. */
export type Withdrawals = ReadonlyMap<string, ReadonlyMap<string, number>>;

/** Emits `change` with the addresses about which the facts may have changed. */
export class LoginFacts extends EventEmitter<{ change: [addresses: readonly bigint[]] }> {
  readonly lists: SettingGroup<StoredLogins>;
  /** By address, when an operator ended the trust in it. A later login is trusted again. */
  readonly distrusts: SettingGroup<Period>;

  readonly #byMonitor = new Map<string, LoginFact[]>();
  /** The facts of each kind, sorted by address. They are gathered when they are first needed. */
  readonly #byKind = new Map<LoginReport["kind"], LoginFact[]>();
  readonly #withdrawals = new Map<string, Cached<Withdrawals>>();

  constructor(store: Store) {
    super();
    this.lists = new SettingGroup(store, "logins/");
    this.distrusts = new SettingGroup(store, "distrust/");
    this.distrusts.on("change", (address) => this.emit("change", [readRange(address).first]));
    this.lists.on("change", (monitor) => {
      const former = this.#byMonitor.get(monitor) ?? [];
      const list = this.lists.values.get(monitor);
      if (list) this.#byMonitor.set(monitor, factsOf(monitor, list));
      else this.#byMonitor.delete(monitor);
      this.#byKind.clear();
      this.#withdrawals.clear();

      const facts = [...former, ...(this.#byMonitor.get(monitor) ?? [])];
      this.emit(
        "change",
        facts.map(({ first }) => first),
      );
    });
  }

  /** The facts of one kind that hold now, about all addresses or about those in a range. */
  current(kind: LoginReport["kind"], now: number, range?: AddressRange): LoginFact[] {
    const all = this.#ofKind(kind);
    const chosen = range
      ? all.slice(countBeginningBy(all, range.first - 1n), countBeginningBy(all, range.last))
      : all;
    return chosen.filter(({ until }) => until > now);
  }

  /** The trust that holds now under these rules. None lasts longer than its rule's setting. */
  trust(rules: readonly Rule[], now: number, range?: AddressRange): Trust[] {
    const facts = [...this.current("trusted", now, range), ...this.current("proxy", now, range)];
    return facts.flatMap((fact): Trust | [] => {
      const { address, monitor, since, kind } = fact;
      if (since <= (this.distrusts.values.get(address)?.since ?? -Infinity)) return [];

      const endUnder = ({ block }: Rule): number => {
        if (kind === "proxy") return fact.until;
        return block?.trustLoginsMs
          ? Math.min(fact.until, fact.reportedAt + block.trustLoginsMs)
          : 0;
      };
      const held = rules.filter((rule) => fact.rules.includes(rule.name) && endUnder(rule) > now);
      if (held.length === 0) return [];

      const reason = kind === "proxy" ? kind : "logged in";
      const until = Math.max(...held.map(endUnder));
      return { address, reason, monitor, since, until, rules: held.map(({ name }) => name) };
    });
  }

  withdrawals({ name, block }: Rule, now: number): Withdrawals {
    if (!block?.clearOnLogin) return new Map();
    const cached = this.#withdrawals.get(name);
    if (isFresh(cached, now)) return cached.value;

    const facts = this.current("withdrawn", now).filter(({ rules }) => rules.includes(name));
    const byEvent = new Map<string, Map<string, number>>();
    for (const { events = [], monitor, since } of facts) {
      for (const id of events) {
        const times = byEvent.get(id) ?? new Map<string, number>();
        byEvent.set(id, times.set(monitor, Math.max(since, times.get(monitor) ?? since)));
      }
    }
    this.#withdrawals.set(name, { value: byEvent, madeAt: now, validUntil: firstEndOf(facts) });
    return byEvent;
  }

  /** The changes that end the trust in an address, though its monitors go on reporting it. */
  toDistrust(address: string, period: Period): Changes {
    const { values } = this.distrusts;
    const lapsed = [...values].flatMap(([name, { until }]) => (until <= period.since ? name : []));
    if (values.size - lapsed.length >= UNBANS_MAX && !values.has(address))
      throw new LimitError(`the trust in ${UNBANS_MAX} addresses may be removed at once`);

    return { ...this.distrusts.toRemove(lapsed), ...this.distrusts.toPut(address, period) };
  }

  toCorrectTimes(correct: TimeCorrection): Changes {
    return {
      ...toCorrectPeriods(this.lists, correct),
      ...toCorrectPeriods(this.distrusts, correct),
    };
  }

  #ofKind(kind: LoginReport["kind"]): LoginFact[] {
    const facts =
      this.#byKind.get(kind) ??
      [...this.#byMonitor.values()]
        .flatMap((own) => own.filter((fact) => fact.kind === kind))
        .sort(byFirst);
    this.#byKind.set(kind, facts);
    return facts;
  }
}

function factsOf(monitor: string, { since: reportedAt, reports }: StoredLogins): LoginFact[] {
  return reports.flatMap(({ ageMs, leftMs, ...report }) => {
    const range = addressRangeOf(report.address);
    const times = { reportedAt, since: reportedAt - ageMs, until: reportedAt + leftMs };
    return range ? { ...report, ...range, ...times, monitor } : [];
  });
}
