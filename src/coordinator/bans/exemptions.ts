// The fleet's exemptions: the configured allow-list, the fleet's own addresses, and unbans.
import { EventEmitter } from "node:events";
import { LimitError } from "../../errors.js";
import { checkRange } from "../../fleet/address-ranges.js";
import { Allowlist, type ExemptionOnWire } from "../../fleet/allowlist.js";
import { UNBANS_MAX } from "../../limits.js";
import { ownAddresses } from "../../platform/own-addresses.js";
import { ADDRESSES, type Store, UNBAN } from "../store/store.js";

/** This machine's addresses can change without notice, so the allow-list is made anew this often. */
const ALLOWLIST_CACHE_MS = 1000;

/** Mirrors the stored exemptions in memory, and emits `change` whichever node changes one. */
export class Exemptions extends EventEmitter<{ change: [] }> {
  #allowed: readonly string[] = [];
  /** When each unban ends, by its range. */
  readonly #unbans = new Map<string, number>();
  /** Each monitor's addresses. They stay exempt while it is away. */
  readonly #monitorAddresses = new Map<string, readonly string[]>();
  /** The monitors whose addresses have changed here and have yet to be stored. */
  readonly #unsavedMonitors = new Set<string>();
  /** The addresses of every other node that this one has seen since it started. */
  readonly #nodeAddresses = new Set<string>();
  #cached: { allowlist: Allowlist; madeAt: number } | undefined;

  private constructor(private readonly store: Store) {
    super();
  }

  static async open(store: Store): Promise<Exemptions> {
    const exemptions = new Exemptions(store);
    store.events.on("setting", (name, value) => {
      // Addresses that have yet to be stored are newer than those in the store.
      const isOutdated =
        name.startsWith(ADDRESSES) && exemptions.#unsavedMonitors.has(name.slice(ADDRESSES.length));
      if (!isOutdated) exemptions.#applySetting(name, value);
    });
    for (const prefix of [UNBAN, ADDRESSES]) {
      for (const [name, value] of await store.settings(prefix))
        exemptions.#applySetting(prefix + name, value);
    }
    return exemptions;
  }

  /** Sets the ranges under `allow` in the configuration. */
  setAllowed(ranges: readonly string[]): void {
    this.#allowed = ranges;
    this.#changed();
  }

  /** They are exempt at once, and stored by `saveMonitorAddresses`. A revoked monitor has none. */
  setMonitorAddresses(monitor: string, addresses: readonly string[]): void {
    const value = addresses.length > 0 ? addresses : undefined;
    if (this.#applySetting(ADDRESSES + monitor, value)) this.#unsavedMonitors.add(monitor);
  }

  addNodeAddresses(addresses: readonly string[]): void {
    for (const address of addresses) this.#nodeAddresses.add(address);
    this.#changed();
  }

  /** If the store fails, the next call tries again. */
  async saveMonitorAddresses(): Promise<void> {
    const monitors = [...this.#unsavedMonitors];
    if (monitors.length === 0) return;

    this.#unsavedMonitors.clear();
    const settings = monitors.map(
      (name) => [ADDRESSES + name, this.#monitorAddresses.get(name)] as const,
    );
    try {
      await this.store.set(Object.fromEntries(settings));
    } catch (error) {
      for (const name of monitors) this.#unsavedMonitors.add(name);
      throw error;
    }
  }

  /** Exempts a range until a time, in place of any earlier unban of the same range. */
  async unban(range: string, until: number): Promise<void> {
    const lapsed = [...this.#unbans].filter(([, end]) => end <= Date.now());
    if (this.#unbans.size - lapsed.length >= UNBANS_MAX && !this.#unbans.has(range))
      throw new LimitError(`${UNBANS_MAX} unbans may run at once; use \`allow\``);

    const removals = Object.fromEntries(lapsed.map(([old]) => [UNBAN + old, undefined]));
    await this.store.set({ ...removals, [UNBAN + checkRange(range)]: until });
  }

  all(): ExemptionOnWire[] {
    const fleet = new Set([
      ...ownAddresses(),
      ...this.#nodeAddresses,
      ...[...this.#monitorAddresses.values()].flat(),
    ]);
    return [
      ...this.#allowed.map((range): ExemptionOnWire => ({ range, reason: "allow-listed" })),
      ...[...fleet].map((range): ExemptionOnWire => ({ range, reason: "in the fleet" })),
      ...[...this.#unbans].map(([range, until]): ExemptionOnWire => ({
        range,
        reason: "unbanned",
        until,
      })),
    ];
  }

  allowlist(now: number): Allowlist {
    const cached = this.#cached;
    const isFresh =
      cached &&
      now >= cached.madeAt &&
      now < Math.min(cached.madeAt + ALLOWLIST_CACHE_MS, cached.allowlist.validUntil);
    if (isFresh) return cached.allowlist;

    this.#cached = { allowlist: new Allowlist(this.all(), now), madeAt: now };
    return this.#cached.allowlist;
  }

  /** Takes a setting of the store, and returns whether it has changed an exemption. */
  #applySetting(setting: string, value: unknown): boolean {
    const prefix = [UNBAN, ADDRESSES].find((one) => setting.startsWith(one));
    if (prefix === undefined) return false;

    const entries: Map<string, unknown> = prefix === UNBAN ? this.#unbans : this.#monitorAddresses;
    const name = setting.slice(prefix.length);
    if (JSON.stringify(entries.get(name)) === JSON.stringify(value)) return false;

    if (value === undefined) entries.delete(name);
    else entries.set(name, value);
    this.#changed();
    return true;
  }

  #changed(): void {
    this.#cached = undefined;
    this.emit("change");
  }
}
