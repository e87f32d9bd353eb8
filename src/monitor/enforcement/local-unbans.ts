// The unbans that were made on this monitor's own folder, and the record of who made them. They hold
// here alone, against every ban, and need no coordinator.
import { LimitError } from "../../errors.js";
import { addressRangeOf, checkRange, contains } from "../../fleet/address-ranges.js";
import type { AuditView } from "../../fleet/ban-views.js";
import { LOCAL_AUDIT_ENTRIES_MAX, UNBANS_MAX } from "../../limits.js";
import type { MonitorStore } from "../store/store.js";

export interface LocalUnban {
  readonly range: string;
  readonly since: number;
  readonly until: number;
  readonly by: string;
  readonly reason?: string;
}

/** The setting `unbans` of the store. */
interface Stored {
  readonly unbans: readonly LocalUnban[];
  /** The latest last. */
  readonly history: readonly AuditView[];
}

export class LocalUnbans {
  #stored: Stored;
  #isUnsaved = false;

  constructor(store: MonitorStore | undefined) {
    this.#stored = (store?.setting("unbans") as Stored | undefined) ?? { unbans: [], history: [] };
  }

  get history(): readonly AuditView[] {
    return this.#stored.history;
  }

  current(now: number): LocalUnban[] {
    return this.#stored.unbans.filter(({ until }) => until > now);
  }

  /** It replaces an earlier unban of the same range. */
  add(unban: LocalUnban): void {
    const { range, since, until, by, reason } = unban;
    const others = this.#otherThan(checkRange(range), since);
    if (others.length >= UNBANS_MAX)
      throw new LimitError(`${UNBANS_MAX} unbans may run at once; use \`allow\``);

    this.#set([...others, unban]);
    this.record(
      { action: "unban", range, until: new Date(until).toISOString(), by, reason },
      since,
    );
  }

  /** Ends the unban of exactly this range. Returns whether there was one. */
  remove(range: string, now: number): boolean {
    const others = this.#otherThan(range, now);
    if (others.length === this.current(now).length) return false;
    this.#set(others);
    return true;
  }

  record(entry: Omit<AuditView, "time">, now: number): void {
    const history = [...this.history, { time: new Date(now).toISOString(), ...entry }];
    this.#stored = { ...this.#stored, history: history.slice(-LOCAL_AUDIT_ENTRIES_MAX) };
    this.#isUnsaved = true;
  }

  /** An unban that was made while the clock was ahead runs for its length from now. */
  rewind(now: number): void {
    const { unbans } = this.#stored;
    if (!unbans.some(({ since }) => since > now)) return;

    this.#set(
      unbans.map((unban) =>
        unban.since > now
          ? { ...unban, since: now, until: now + unban.until - unban.since }
          : unban,
      ),
    );
  }

  /** It runs inside the caller's transaction. */
  save(store: MonitorStore): void {
    if (!this.#isUnsaved) return;
    store.setSetting("unbans", this.#stored);
    store.afterCommit(() => (this.#isUnsaved = false));
  }

  #otherThan(range: string, now: number): LocalUnban[] {
    const wanted = addressRangeOf(range);
    return this.current(now).filter((unban) => {
      const own = addressRangeOf(unban.range);
      return !(wanted && own && contains(wanted, own) && contains(own, wanted));
    });
  }

  #set(unbans: readonly LocalUnban[]): void {
    this.#stored = { ...this.#stored, unbans };
    this.#isUnsaved = true;
  }
}
