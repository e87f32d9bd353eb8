// The coordinator's part in blocking: who is exempt, and the bans that its findings call for.
import { EventEmitter } from "node:events";
import { LimitError } from "../../errors.js";
import { type AddressRange, checkRange } from "../../fleet/address-ranges.js";
import { Allowlist, type Exemption, type ExemptionReason } from "../../fleet/allowlist.js";
import { type Ban, mergeBans, withRanges } from "../../fleet/ban-policy.js";
import type { Rule } from "../../fleet/rule.js";
import { UNBANS_MAX } from "../../limits.js";
import { ownAddresses } from "../../platform/own-addresses.js";
import {
  ADDRESSES,
  type FindingRecord,
  type Store,
  UNBAN,
  pagesOfFindings,
} from "../store/store.js";

/** What becomes of a finding of a rule that blocks. */
export type BanStatus = { until: number } | { spared: ExemptionReason };

/** Unbans lapse, and this machine's addresses can change. */
const GUARD_MS = 1000;
const BANS_KEPT_MS = 30_000;

export class BanService extends EventEmitter<{ change: [] }> {
  #policy: { rules: readonly Rule[]; allow: readonly string[] } = { rules: [], allow: [] };
  #allowlist: { allowlist: Allowlist; madeAt: number } | undefined;
  readonly #bans = new Map<
    string | undefined,
    { bans: Promise<(Ban & AddressRange)[]>; madeAt: number }
  >();
  /** By range, when each unban ends. */
  readonly #unbans = new Map<string, number>();
  /** By monitor. They are kept while it is away. */
  readonly #addresses = new Map<string, readonly string[]>();
  readonly #unsaved = new Set<string>();
  /** Those of other coordinators, since this one started. */
  readonly #peerNodes = new Set<string>();

  private constructor(private readonly store: Store) {
    super();
  }

  static async open(store: Store): Promise<BanService> {
    const banService = new BanService(store);
    store.events.on("setting", (name, value) => {
      // What has yet to be stored is newer.
      const isOutdated =
        name.startsWith(ADDRESSES) && banService.#unsaved.has(name.slice(ADDRESSES.length));
      if (!isOutdated) banService.#hear(name, value);
    });
    for (const prefix of [UNBAN, ADDRESSES])
      for (const [name, value] of await store.settings(prefix))
        banService.#hear(prefix + name, value);
    return banService;
  }

  get rules(): readonly Rule[] {
    return this.#policy.rules;
  }

  adopt(policy: { rules: readonly Rule[]; allow: readonly string[] }): void {
    this.#policy = policy;
    this.#changed();
  }

  /** They are exempt at once, and stored later. With none, the monitor has left the fleet. */
  noteAddresses(monitor: string, addresses: readonly string[]): void {
    if (this.#hear(ADDRESSES + monitor, addresses.length > 0 ? addresses : undefined))
      this.#unsaved.add(monitor);
  }

  setPeerNodes(addresses: readonly string[]): void {
    for (const address of addresses) this.#peerNodes.add(address);
    this.#changed();
  }

  async saveAddresses(): Promise<void> {
    const monitors = [...this.#unsaved];
    if (monitors.length === 0) return;
    this.#unsaved.clear();
    try {
      await this.store.set(
        Object.fromEntries(monitors.map((name) => [ADDRESSES + name, this.#addresses.get(name)])),
      );
    } catch (error) {
      for (const name of monitors) this.#unsaved.add(name);
      throw error;
    }
  }

  /** It replaces an earlier unban of the same range. */
  async unban(range: string, until: number): Promise<void> {
    const lapsed = [...this.#unbans].filter(([, end]) => end <= Date.now());
    if (this.#unbans.size - lapsed.length >= UNBANS_MAX && !this.#unbans.has(range))
      throw new LimitError(`${UNBANS_MAX} unbans may run at once; use \`allow\``);

    const removals = Object.fromEntries(lapsed.map(([old]) => [UNBAN + old, undefined]));
    await this.store.set({ ...removals, [UNBAN + checkRange(range)]: until });
  }

  exemptions(): Exemption[] {
    const fleet = new Set([
      ...ownAddresses(),
      ...this.#peerNodes,
      ...[...this.#addresses.values()].flat(),
    ]);
    return [
      ...this.#policy.allow.map((range): Exemption => ({ range, reason: "allow-listed" })),
      ...[...fleet].map((range): Exemption => ({ range, reason: "in the fleet" })),
      ...[...this.#unbans].map(([range, until]): Exemption => ({
        range,
        reason: "unbanned",
        until,
      })),
    ];
  }

  /** Nothing if its rule does not block, or its ban has run out. */
  statusOf({ rule, event, blockedAt = 0, blockedForMs = 0 }: FindingRecord): BanStatus | undefined {
    const now = Date.now();
    const block = this.#policy.rules.find(({ name }) => name === rule)?.block;
    // A rule that now bans for longer must not bring back the bans that have ended.
    const until = blockedAt + Math.min(blockedForMs, block?.forMs ?? 0);
    if (!block || until <= now) return undefined;

    if (!this.#allowlist || now - this.#allowlist.madeAt > GUARD_MS)
      this.#allowlist = { allowlist: new Allowlist(this.exemptions(), now), madeAt: now };
    const spared = this.#allowlist.allowlist.reasonToSpare(event.src_ip, block.private);
    return spared ? { spared } : { until };
  }

  /** Of one rule or of all. Bouncers ask for each visitor, so the answer is kept for a moment. */
  async bans(rule?: string): Promise<(Ban & AddressRange)[]> {
    let kept = this.#bans.get(rule);
    if (!kept || Date.now() - kept.madeAt > BANS_KEPT_MS) {
      this.#bans.set(rule, (kept = { bans: this.#collectBans(rule), madeAt: Date.now() }));
    }
    const bans = await kept.bans;
    const now = Date.now();
    return bans.filter(({ until }) => until > now);
  }

  /** Tells it that the findings have changed. */
  forgetBans(): void {
    this.#bans.clear();
  }

  /** As far back as findings are kept. */
  async everBanned(): Promise<Set<string>> {
    const targets = new Set<string>();
    for await (const findings of pagesOfFindings(this.store, { status: "all" })) {
      for (const { blockedAt, event } of findings)
        if (blockedAt !== undefined) targets.add(event.src_ip);
    }
    return targets;
  }

  async #collectBans(rule: string | undefined): Promise<(Ban & AddressRange)[]> {
    const bans: Ban[] = [];
    for (const { name, block } of this.#policy.rules) {
      if (!block || name !== (rule ?? name)) continue;
      const choice = {
        rule: name,
        status: "all",
        lastSeenAfter: Date.now() - block.forMs,
      } as const;
      for await (const findings of pagesOfFindings(this.store, choice)) {
        for (const finding of findings) {
          const verdict = this.statusOf(finding);
          if (verdict && "until" in verdict)
            bans.push({ target: finding.event.src_ip, until: verdict.until });
        }
      }
    }
    return withRanges(mergeBans(bans, Date.now()));
  }

  /** Returns whether it is news. */
  #hear(setting: string, value: unknown): boolean {
    const prefix = [UNBAN, ADDRESSES].find((one) => setting.startsWith(one));
    if (prefix === undefined) return false;

    const entries: Map<string, unknown> = prefix === UNBAN ? this.#unbans : this.#addresses;
    const name = setting.slice(prefix.length);
    if (JSON.stringify(entries.get(name)) === JSON.stringify(value)) return false;
    if (value === undefined) entries.delete(name);
    else entries.set(name, value);
    this.#changed();
    return true;
  }

  #changed(): void {
    this.#allowlist = undefined;
    this.forgetBans();
    this.emit("change");
  }
}
