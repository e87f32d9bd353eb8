// Stores the lists of logins that this node's monitors send, within the fleet's limit.
import { isIPv4 } from "node:net";
import { setTimeout as pause } from "node:timers/promises";
import { addressRangeOf } from "../../fleet/address-ranges.js";
import type { LoginReport } from "../../fleet/logins.js";
import { spellRange } from "../../fleet/range-spelling.js";
import { FLEET_LOGIN_REPORTS_MAX } from "../../limits.js";
import type { Log } from "../../platform/log.js";
import { describeError } from "../../platform/system-errors.js";
import type { LoginList } from "../sessions/login-list-assembler.js";
import type { MemberRegistry } from "../sessions/member-registry.js";
import type { Store } from "../store/store.js";
import type { LoginFacts, StoredLogins } from "./login-facts.js";
import { mergeChanges } from "./setting-group.js";

/** The pause after a write. Of the lists that a monitor sends meanwhile, only the last is stored. */
const REST_MS = 200;
const RETRY_MS = 1000;

/** Against the fleet's limit, a report counts once for each this many bytes that it has begun. */
const REPORT_BYTES = 256;

/** A report that is sent again may seem to have moved by this much, for the time on its way. */
const RESEND_JITTER_MS = 1000;

/** Past the limit, the later kinds are dropped first. */
const KINDS_BY_WEIGHT = ["guessed", "withdrawn", "proxy", "trusted"];

export class LoginIntake {
  /** By monitor, the list that has yet to be stored, or undefined if the stored one is to go. */
  readonly #unsaved = new Map<string, StoredLogins | undefined>();
  #saving: Promise<void> | undefined;
  #isStopped = false;

  constructor(
    private readonly parts: { store: Store; logins: LoginFacts; members: MemberRegistry; log: Log },
  ) {
    const { logins, members } = parts;
    members.on("revoked", ({ role, name }) => {
      if (role === "monitor") this.#saveSoon(name, undefined);
    });

    // A node of the first release may have revoked a monitor.
    const enrolled = new Set(members.enrolled());
    for (const name of logins.lists.values.keys())
      if (!enrolled.has(name)) this.#saveSoon(name, undefined);
  }

  /** Replaces what a monitor has reported before. */
  receive(monitor: string, sent: LoginList): void {
    const { logins, log } = this.parts;
    const list = fitInto(this.#roomFor(monitor), sent);
    const former = logins.lists.values.get(monitor);
    if (!this.#unsaved.has(monitor) && saysTheSame(former, list)) return;

    const { dropped, reports } = list;
    if (dropped > 0 && !former?.dropped)
      log.warn({ monitor, dropped }, "reports of logins are invalid or past the limit");
    this.#saveSoon(monitor, reports.length + dropped > 0 ? list : undefined);
  }

  problems(): string[] {
    return [...this.parts.logins.lists.values].flatMap(([monitor, { dropped }]) =>
      dropped > 0
        ? `${monitor}: ${dropped} of its reports of logins are invalid or past the limit, so the coordinator's feeds may ban addresses that have logged in there`
        : [],
    );
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#saving;
  }

  /** Half of the limit is shared out evenly, so that no monitor can take all from the others. */
  #roomFor(monitor: string): number {
    const { logins, members } = this.parts;
    let taken = 0;
    for (const [name, list] of new Map([...logins.lists.values, ...this.#unsaved]))
      if (name !== monitor) taken += list?.size ?? 0;

    const half = FLEET_LOGIN_REPORTS_MAX / 2;
    const share = half / Math.max(1, members.countEnrolled());
    return Math.min(share + Math.max(0, half - taken), FLEET_LOGIN_REPORTS_MAX - taken);
  }

  #saveSoon(monitor: string, list: StoredLogins | undefined): void {
    if (this.#isStopped) return;
    this.#unsaved.set(monitor, list);
    this.#saving ??= this.#saveUntilDone();
  }

  async #saveUntilDone(): Promise<void> {
    while (this.#unsaved.size > 0) {
      const isSaved = await this.#save();
      if (this.#isStopped && !isSaved) break;
      if (!this.#isStopped) await pause(isSaved ? REST_MS : RETRY_MS);
    }
    this.#saving = undefined;
  }

  async #save(): Promise<boolean> {
    const { store, logins, log } = this.parts;
    const batch = [...this.#unsaved];
    const changes = batch.map(([monitor, list]) =>
      list ? logins.lists.toPut(monitor, list) : logins.lists.toRemove([monitor]),
    );
    try {
      await store.set(mergeChanges(changes));
    } catch (error) {
      log.error({}, `the monitors' logins were not stored: ${describeError(error)}`);
      return false;
    }

    for (const [monitor, list] of batch)
      if (this.#unsaved.get(monitor) === list) this.#unsaved.delete(monitor);
    return true;
  }
}

/** Keeps the valid reports that fit, the weightiest and then the latest first. */
function fitInto(room: number, { receivedAt, reports: sent, dropped }: LoginList): StoredLogins {
  const rankOf = ({ kind }: LoginReport): number => KINDS_BY_WEIGHT.indexOf(kind);
  const reports: LoginReport[] = [];
  let size = 0;
  for (const report of sent.toSorted((a, b) => rankOf(a) - rankOf(b) || a.ageMs - b.ageMs)) {
    const cost = Math.ceil(JSON.stringify(report).length / REPORT_BYTES);
    const address = size + cost <= room ? canonicalAddress(report.address) : undefined;
    if (address === undefined) continue;

    reports.push({ ...report, address });
    size += cost;
  }

  const until = receivedAt + Math.max(0, ...reports.map(({ leftMs }) => leftMs));
  return {
    since: receivedAt,
    until,
    reports,
    size,
    dropped: dropped + sent.length - reports.length,
  };
}

function canonicalAddress(text: string): string | undefined {
  // `isIPv4` accepts only the canonical spelling, and is far faster than spelling an address anew.
  if (isIPv4(text)) return text;
  const range = addressRangeOf(text);
  return range && spellRange(range);
}

/** Each monitor sends its list again whenever it connects, which need not cause a write. */
function saysTheSame(former: StoredLogins | undefined, list: StoredLogins): boolean {
  const { reports = [], dropped = 0, since = 0 } = former ?? {};
  if (reports.length !== list.reports.length || dropped !== list.dropped) return false;

  const elapsedMs = list.since - since;
  return list.reports.every(({ ageMs, leftMs, ...fact }, i) => {
    const { ageMs: formerAgeMs, leftMs: formerLeftMs, ...formerFact } = reports[i];
    const movedMs = Math.max(
      Math.abs(formerAgeMs + elapsedMs - ageMs),
      Math.abs(formerLeftMs - elapsedMs - leftMs),
    );
    // The exact time of a withdrawal decides which rounds it undoes.
    const toleranceMs = fact.kind === "withdrawn" ? 0 : RESEND_JITTER_MS;
    return movedMs <= toleranceMs && JSON.stringify(fact) === JSON.stringify(formerFact);
  });
}
