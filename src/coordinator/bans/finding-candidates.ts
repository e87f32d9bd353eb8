// Reads and caches the calls for a ban that each rule's stored findings make.
import type { BanCandidate } from "../../fleet/ban-policy.js";
import { rangesMeantBy, readRange, widen } from "../../fleet/range-spelling.js";
import type { Rule } from "../../fleet/rule.js";
import { type FindingRecord, type Store, pagesOfFindings } from "../store/store.js";
import { PromiseCache } from "./expiring-cache.js";

/** Findings are read again after this long, since the store does not announce every change. */
const CACHE_MS = 30_000;

/** The rule's lane is about to correct times that lie in the future, so those are read sooner. */
const RECHECK_MS = 1000;

/** A finding's call for a ban, with what decides whether logins have withdrawn it. */
export type FindingCandidate = BanCandidate & Pick<FindingRecord, "id" | "monitors" | "rule">;

interface Candidates {
  readonly all: readonly FindingCandidate[];
  readonly validUntil: number;
}

export class FindingCandidates {
  readonly #cache = new PromiseCache<string, Candidates>();
  /** By rule, the candidates that were last read, and the first address of each target. */
  readonly #latest = new Map<string, { all: readonly FindingCandidate[]; firsts?: Set<bigint> }>();

  constructor(private readonly store: Store) {}

  of({ name, block }: Rule): Promise<Candidates> {
    return this.#cache.get(name, async () => {
      const now = Date.now();
      if (!block) return { all: [], validUntil: Infinity };

      const all: FindingCandidate[] = [];
      let isAhead = false;
      const query = { rule: name, status: "all", lastSeenAfter: now - block.forMs } as const;
      for await (const findings of pagesOfFindings(this.store, query)) {
        const readAt = Date.now();
        all.push(...findings.map((finding) => candidateOf(finding, block, readAt)));
        isAhead ||= findings.some(({ blockedAt = 0 }) => blockedAt > readAt);
      }
      this.#latest.set(name, { all });
      return { all, validUntil: now + (isAhead ? RECHECK_MS : CACHE_MS) };
    });
  }

  /** Whether any of the rule's candidates that were last read is about one of these addresses. */
  concern({ name, prefix }: Rule, addresses: readonly bigint[]): boolean {
    const latest = this.#latest.get(name);
    if (!latest) return false;

    const firsts = (latest.firsts ??= new Set(
      latest.all.flatMap(({ target }) =>
        rangesMeantBy(readRange(target)).map(({ first }) => first),
      ),
    ));
    return addresses.some((one) => firsts.has(one) || firsts.has(widen(one, prefix).first));
  }

  /** Forgets one rule's candidates, or all. */
  invalidate(rule?: string): void {
    for (const known of [this.#cache, this.#latest]) {
      if (rule === undefined) known.clear();
      else known.delete(rule);
    }
  }
}

export function candidateOf(
  finding: FindingRecord,
  block: BanCandidate["block"],
  now: number,
): FindingCandidate {
  const { rule, id, monitors, event, firstSeenAt, blockedAt = 0, blockedForMs = 0 } = finding;
  const times = { since: Math.min(firstSeenAt, now), blockedAt: Math.min(blockedAt, now) };
  return { target: event.src_ip, rule, id, monitors, ...times, blockedForMs, block };
}
