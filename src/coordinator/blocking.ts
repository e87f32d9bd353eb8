// The coordinator's part in blocking: who is exempt, and the bans that its findings call for.
import { EventEmitter } from "node:events";
import { LimitError } from "../errors.js";
import { UNBANS_MAX } from "../limits.js";
import {
  type Ban,
  type Exemption,
  Guard,
  type Immunity,
  type Span,
  checkRange,
  mergeBans,
  ownAddresses,
  withSpans,
} from "../link/bans.js";
import type { Rule } from "../link/rule.js";
import { type FindingRecord, type Store, pagesOfFindings } from "./store/store.js";
import { Turns } from "./turns.js";

/** What becomes of a finding of a rule that blocks. */
export type Verdict = { until: number } | { spared: Immunity };

/** Unbans lapse, and this machine's addresses can change. */
const GUARD_MS = 1000;
const BANS_KEPT_MS = 30_000;

export class Blocking extends EventEmitter<{ change: [] }> {
  #policy: { rules: readonly Rule[]; allow: readonly string[] } = { rules: [], allow: [] };
  #guard: { guard: Guard; madeAt: number } | undefined;
  readonly #bans = new Map<string | undefined, { bans: Promise<(Ban & Span)[]>; madeAt: number }>();
  readonly #changes = new Turns();

  private constructor(
    private readonly store: Store,
    private unbans: Exemption[],
    /** By monitor. They are kept while it is away. */
    private readonly addresses: Map<string, readonly string[]>,
  ) {
    super();
  }

  static async open(store: Store): Promise<Blocking> {
    const unbans = (await store.setting("unbans")) as Exemption[] | undefined;
    const addresses = (await store.setting("addresses")) as [string, string[]][] | undefined;
    return new Blocking(store, unbans ?? [], new Map(addresses));
  }

  adopt(policy: { rules: readonly Rule[]; allow: readonly string[] }): void {
    this.#policy = policy;
    this.#changed();
  }

  /** With no addresses, the monitor has left the fleet. Returns whether that is news. */
  noteAddresses(monitor: string, addresses: readonly string[]): boolean {
    if (String(addresses) === String(this.addresses.get(monitor) ?? [])) return false;
    if (addresses.length > 0) this.addresses.set(monitor, addresses);
    else this.addresses.delete(monitor);
    this.#changed();
    return true;
  }

  saveAddresses(): Promise<void> {
    return this.store.set("addresses", [...this.addresses]);
  }

  /** It replaces an earlier unban of the same range. */
  unban(range: string, until: number): Promise<void> {
    return this.#changes.take(async () => {
      const others = this.unbans.filter(
        (one) => one.range !== range && (one.until ?? 0) > Date.now(),
      );
      if (others.length >= UNBANS_MAX)
        throw new LimitError(`${UNBANS_MAX} unbans may run at once; use \`allow\``);

      const unbans = [...others, { range: checkRange(range), reason: "unbanned" as const, until }];
      await this.store.set("unbans", unbans);
      this.unbans = unbans;
      this.#changed();
    });
  }

  exemptions(): Exemption[] {
    const fleet = new Set([...ownAddresses(), ...[...this.addresses.values()].flat()]);
    return [
      ...this.#policy.allow.map((range): Exemption => ({ range, reason: "allow-listed" })),
      ...[...fleet].map((range): Exemption => ({ range, reason: "in the fleet" })),
      ...this.unbans,
    ];
  }

  /** Nothing if its rule does not block, or its ban has run out. */
  verdictOn({ rule, event, blockedAt = 0, blockedForMs = 0 }: FindingRecord): Verdict | undefined {
    const now = Date.now();
    const block = this.#policy.rules.find(({ name }) => name === rule)?.block;
    // A rule that now bans for longer must not bring back the bans that have ended.
    const until = blockedAt + Math.min(blockedForMs, block?.forMs ?? 0);
    if (!block || until <= now) return undefined;

    if (!this.#guard || now - this.#guard.madeAt > GUARD_MS)
      this.#guard = { guard: new Guard(this.exemptions(), now), madeAt: now };
    const spared = this.#guard.guard.immunityOf(event.src_ip, block.private);
    return spared ? { spared } : { until };
  }

  /** Of one rule or of all. Bouncers ask for each visitor, so the answer is kept for a moment. */
  async bans(rule?: string): Promise<(Ban & Span)[]> {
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

  async #collectBans(rule: string | undefined): Promise<(Ban & Span)[]> {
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
          const verdict = this.verdictOn(finding);
          if (verdict && "until" in verdict)
            bans.push({ target: finding.event.src_ip, until: verdict.until });
        }
      }
    }
    return withSpans(mergeBans(bans, Date.now()));
  }

  #changed(): void {
    this.#guard = undefined;
    this.forgetBans();
    this.emit("change");
  }
}
