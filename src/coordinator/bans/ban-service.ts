// The bans that the coordinator's findings call for.
//
// Bans are not stored. `BanService` derives them from the stored findings and the `Exemptions`,
// with the same policy as monitors use, and caches the result until either changes. The API reads
// the blocklist and the bouncers' answers from it, and `BanPublisher` passes it on to monitors.
import type { AddressRange } from "../../fleet/address-ranges.js";
import type { ExemptionReason } from "../../fleet/allowlist.js";
import { type Ban, type BanCandidate, decideBans } from "../../fleet/ban-policy.js";
import type { Rule } from "../../fleet/rule.js";
import { type FindingRecord, type Store, pagesOfFindings } from "../store/store.js";
import { BanIndex } from "./ban-index.js";
import type { Exemptions } from "./exemptions.js";

/** What becomes of a finding of a rule that blocks. */
export type BanStatus = { until: number } | { spared: ExemptionReason };

/** A list is made anew after this long, since this machine's addresses change without notice. */
const CACHE_MS = 30_000;

interface BanList {
  readonly bans: readonly Ban[];
  /** It is made when the first bouncer asks about an address. */
  index?: BanIndex;
}

interface CachedList {
  readonly list: Promise<BanList>;
  readonly madeAt: number;
  readonly validUntil: number;
}

export class BanService {
  #rules: readonly Rule[] = [];
  /** By rule. The list of all rules has the key `undefined`. */
  readonly #cache = new Map<string | undefined, CachedList>();

  constructor(
    private readonly store: Store,
    readonly exemptions: Exemptions,
  ) {
    const invalidate = (): void => this.invalidate();
    exemptions.on("change", invalidate);
    store.events.on("round", invalidate).on("changes", invalidate);
  }

  get rules(): readonly Rule[] {
    return this.#rules;
  }

  applyPolicy({ rules, allow }: { rules: readonly Rule[]; allow: readonly string[] }): void {
    this.#rules = rules;
    this.exemptions.setAllowed(allow);
  }

  /** Drops the cached lists. Call it after a change to findings that the store does not announce. */
  invalidate(): void {
    this.#cache.clear();
  }

  /** Returns undefined if the finding's rule does not block, or its ban has run out. */
  statusOf(finding: FindingRecord): BanStatus | undefined {
    const candidate = this.#candidateOf(finding);
    if (!candidate) return undefined;

    const now = Date.now();
    const { bans, spared } = decideBans([candidate], this.exemptions.allowlist(now), now);
    const reason = spared.get(candidate.target);
    return reason ? { spared: reason } : bans.at(0);
  }

  /** The bans of one rule, or of all, sorted by target. */
  async bans(rule?: string): Promise<Ban[]> {
    return stillRunning((await this.#listOf(rule)).bans);
  }

  /** The bans that cover all of a range, or else those that lie inside it. */
  async lookUp(range: AddressRange, relation: "containing" | "within"): Promise<Ban[]> {
    const list = await this.#listOf(undefined);
    list.index ??= new BanIndex(list.bans);
    return stillRunning(list.index[relation](range));
  }

  /** Every target that has been banned, as far back as findings are kept. */
  async everBanned(): Promise<Set<string>> {
    const targets = new Set<string>();
    for await (const findings of pagesOfFindings(this.store, { status: "all" })) {
      for (const { blockedAt, event } of findings)
        if (blockedAt !== undefined) targets.add(event.src_ip);
    }
    return targets;
  }

  #listOf(rule: string | undefined): Promise<BanList> {
    const now = Date.now();
    const cached = this.#cache.get(rule);
    if (cached && now >= cached.madeAt && now < cached.validUntil) return cached.list;

    const list = this.#makeList(rule);
    const validUntil = Math.min(now + CACHE_MS, this.exemptions.allowlist(now).validUntil);
    this.#cache.set(rule, { list, madeAt: now, validUntil });

    // Those who wait for a list get its error. The next caller must get a new attempt.
    list.catch(() => {
      if (this.#cache.get(rule)?.list === list) this.#cache.delete(rule);
    });
    return list;
  }

  async #makeList(onlyRule: string | undefined): Promise<BanList> {
    const candidates: BanCandidate[] = [];
    for (const { name, block } of this.#rules) {
      if (!block || name !== (onlyRule ?? name)) continue;

      const query = { rule: name, status: "all", lastSeenAfter: Date.now() - block.forMs } as const;
      for await (const findings of pagesOfFindings(this.store, query))
        candidates.push(...findings.flatMap((finding) => this.#candidateOf(finding) ?? []));
    }

    const now = Date.now();
    return { bans: decideBans(candidates, this.exemptions.allowlist(now), now).bans };
  }

  #candidateOf(finding: FindingRecord): BanCandidate | undefined {
    const { rule, event, blockedAt = 0, blockedForMs = 0 } = finding;
    const block = this.#rules.find(({ name }) => name === rule)?.block;
    return (
      block && {
        target: event.src_ip,
        rule,
        since: finding.firstSeenAt,
        blockedAt,
        blockedForMs,
        block,
      }
    );
  }
}

function stillRunning(bans: readonly Ban[]): Ban[] {
  const now = Date.now();
  return bans.filter(({ until }) => until > now);
}
