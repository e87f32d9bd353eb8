// The ban policy: one pure function from findings, exemptions and the time to bans.
//
// A monitor's actions, the blocklist, the bouncers' API and the shared bans all get their lists
// from `decideBans`, so they cannot disagree about the same inputs.
import { BANS_MAX } from "../limits.js";
import type { Allowlist, ExemptionReason } from "./allowlist.js";

export interface Ban {
  /** An address, or a network with its prefix length. */
  readonly target: string;
  readonly until: number;
}

/** A finding of a rule that blocks. It may have cleared since the round that called for its ban. */
export interface BanCandidate {
  readonly target: string;
  /** When the last round called for the ban, and how long the rule banned for at that time. */
  readonly blockedAt: number;
  readonly blockedForMs: number;
  /** The rule's `block` setting as it is now. */
  readonly block: { readonly forMs: number; readonly private: boolean };
}

export interface BanDecision {
  /** Each target once, with the latest of its ends, sorted by target. */
  readonly bans: Ban[];
  /** The targets that would be banned but for an exemption. */
  readonly spared: Map<string, ExemptionReason>;
  /** Whether there were over BANS_MAX bans, so that those which end soonest are left out. */
  readonly isTruncated: boolean;
  /** When a ban or an exemption next ends. Until then, the same inputs give the same bans. */
  readonly validUntil: number;
}

export function decideBans(
  candidates: Iterable<BanCandidate>,
  allowlist: Allowlist,
  now: number,
): BanDecision {
  const ends = new Map<string, number>();
  const spared = new Map<string, ExemptionReason>();
  for (const { target, blockedAt, blockedForMs, block } of candidates) {
    // A rule that now bans for longer must not bring back the bans that have ended.
    const until = blockedAt + Math.min(blockedForMs, block.forMs);
    if (until <= now) continue;

    const reason = allowlist.reasonToSpare(target, block.private);
    if (reason) spared.set(target, reason);
    else ends.set(target, Math.max(until, ends.get(target) ?? until));
  }

  const all = [...ends].map(([target, until]) => ({ target, until }));
  const isTruncated = all.length > BANS_MAX;
  const bans = isTruncated ? all.sort((a, b) => b.until - a.until).slice(0, BANS_MAX) : all;
  return {
    bans: bans.sort((a, b) => (a.target < b.target ? -1 : 1)),
    spared,
    isTruncated,
    validUntil: bans.reduce((end, { until }) => Math.min(end, until), allowlist.validUntil),
  };
}

/** The result is rounded up and at least 1, since firewalls take a timeout of 0 to mean for ever. */
export function secondsLeft({ until }: Pick<Ban, "until">, now: number): number {
  return Math.max(1, Math.ceil((until - now) / 1000));
}
