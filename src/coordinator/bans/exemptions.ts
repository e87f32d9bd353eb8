// The exemptions that hold for the whole fleet: the configured allow-list, the fleet's own
// addresses, and the unbans, less what later bans by hand have taken out of them.
import { EventEmitter } from "node:events";
import { contains } from "../../fleet/address-ranges.js";
import { Allowlist, type ExemptionOnWire } from "../../fleet/allowlist.js";
import { overlaps, spellRange, without } from "../../fleet/range-spelling.js";
import { ownAddresses } from "../../platform/own-addresses.js";
import { ADDRESSES, type Store } from "../store/store.js";
import { type Cached, isFresh } from "./expiring-cache.js";
import type { HandBan, HandBans } from "./hand-bans.js";
import { firstEndOf } from "./setting-group.js";
import type { Unban, Unbans } from "./unbans.js";

/** This machine's addresses can change without notice, so the allow-list is made anew this often. */
const ALLOWLIST_CACHE_MS = 1000;

/** An exemption that no ban by hand overrides. */
export interface StandingExemption extends Pick<ExemptionOnWire, "range" | "reason"> {
  /** The monitor whose address it is. */
  readonly monitor?: string;
}

/** Mirrors the stored exemptions in memory, and emits `change` whichever node changes one. */
export class Exemptions extends EventEmitter<{ change: [] }> {
  #allowed: readonly string[] = [];
  /** Each monitor's addresses. They stay exempt while it is away. */
  readonly #monitorAddresses = new Map<string, readonly string[]>();
  /** The monitors whose addresses have changed here and have yet to be stored. */
  readonly #unsavedMonitors = new Set<string>();
  /** The addresses of every other node that this one has seen since it started. */
  readonly #nodeAddresses = new Set<string>();
  #cached: Cached<Allowlist> | undefined;
  /** The unbans as they hold. Cutting the bans by hand out of them is too slow to do each second. */
  #cachedUnbans: Cached<ExemptionOnWire[]> | undefined;

  constructor(
    private readonly store: Store,
    private readonly unbans: Unbans,
    private readonly handBans: HandBans,
  ) {
    super();
    const onChange = (): void => {
      this.#cachedUnbans = undefined;
      this.#changed();
    };
    unbans.ends.on("change", onChange);
    unbans.notes.on("change", onChange);
    handBans.stored.on("change", onChange);
  }

  async load(): Promise<void> {
    this.store.events.on("setting", (name, value) => {
      // Addresses that have yet to be stored are newer than those in the store.
      const monitor = name.slice(ADDRESSES.length);
      if (name.startsWith(ADDRESSES) && !this.#unsavedMonitors.has(monitor))
        this.#applyAddresses(monitor, value as string[] | undefined);
    });
    for (const [monitor, addresses] of await this.store.settings(ADDRESSES))
      this.#applyAddresses(monitor, addresses as string[]);
  }

  /** Sets the ranges under `allow` in the configuration. */
  setAllowed(ranges: readonly string[]): void {
    this.#allowed = ranges;
    this.#changed();
  }

  /** They are exempt at once, and stored by `saveMonitorAddresses`. A revoked monitor has none. */
  setMonitorAddresses(monitor: string, addresses: readonly string[]): void {
    if (this.#applyAddresses(monitor, addresses.length > 0 ? addresses : undefined))
      this.#unsavedMonitors.add(monitor);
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

  /** The allow-list and the fleet's addresses. An address that machines share is listed once. */
  standing(): StandingExemption[] {
    const fleet = new Map<string, string | undefined>();
    for (const address of [...ownAddresses(), ...this.#nodeAddresses])
      fleet.set(address, undefined);
    for (const [monitor, addresses] of this.#monitorAddresses)
      for (const address of addresses) if (!fleet.has(address)) fleet.set(address, monitor);

    return [
      ...this.#allowed.map((range) => ({ range, reason: "allow-listed" as const })),
      ...[...fleet].map(([range, monitor]) => ({
        range,
        reason: "in the fleet" as const,
        monitor,
      })),
    ];
  }

  /** All exemptions, as monitors are sent them. */
  all(now: number): ExemptionOnWire[] {
    const standing = this.standing().map(({ range, reason }) => ({ range, reason }));
    return [...standing, ...this.#unbansAt(now).value];
  }

  allowlist(now: number): Allowlist {
    if (!isFresh(this.#cached, now)) {
      const validUntil = Math.min(now + ALLOWLIST_CACHE_MS, this.validUntil(now));
      this.#cached = { value: new Allowlist(this.all(now), now), madeAt: now, validUntil };
    }
    return this.#cached.value;
  }

  /** When an unban or a ban by hand next ends. */
  validUntil(now: number): number {
    return this.#unbansAt(now).validUntil;
  }

  #unbansAt(now: number): Cached<ExemptionOnWire[]> {
    if (isFresh(this.#cachedUnbans, now)) return this.#cachedUnbans;

    const [unbans, bans] = [this.unbans.running(now), this.handBans.running(now)];
    const list = unbans.flatMap((unban) => {
      const holes = bans.filter((ban) => overlaps(ban, unban) && overrides(ban, unban));
      const ranges = holes.length > 0 ? without(unban, holes).map(spellRange) : [unban.range];
      return ranges.map((range) => ({ range, reason: "unbanned" as const, until: unban.until }));
    });
    const validUntil = firstEndOf([...unbans, ...bans]);
    return (this.#cachedUnbans = { value: list, madeAt: now, validUntil });
  }

  /** Returns whether the monitor's addresses have changed. */
  #applyAddresses(monitor: string, addresses: readonly string[] | undefined): boolean {
    if (String(this.#monitorAddresses.get(monitor)) === String(addresses)) return false;

    if (addresses) this.#monitorAddresses.set(monitor, addresses);
    else this.#monitorAddresses.delete(monitor);
    this.#changed();
    return true;
  }

  #changed(): void {
    this.#cached = undefined;
    this.emit("change");
  }
}

/**
 * Whether a ban by hand is later than an unban that it overlaps. Each ends those of the other kind
 * that it covers. So if one lies inside the other, it is the later, whatever the clocks have said.
 */
export function overrides(ban: HandBan, unban: Unban): boolean {
  if (contains(ban, unban)) return false;
  return contains(unban, ban) || ban.since > (unban.since ?? 0);
}
