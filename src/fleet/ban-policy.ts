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

/** A ban with where it comes from. Of several for one target, it is the one that ends last. */
export interface DecidedBan extends Ban {
  /** A ban by hand has no rule. */
  readonly rule?: string;
  readonly since: number;
}

/** A finding of a rule that blocks, which may have cleared by now; or a ban by hand. */
export interface BanCandidate {
  readonly target: string;
  readonly rule?: string;
  readonly since: number;
  /** When the last round called for the ban, and how long the rule banned for at that time. */
  readonly blockedAt: number;
  readonly blockedForMs: number;
  /** The rule's `block` setting as it is now. */
  readonly block: { readonly forMs: number; readonly private: boolean; readonly dryRun?: boolean };
}

export interface BanDecision {
  /** Each target once, sorted by target. */
  readonly bans: DecidedBan[];
  /** The same for the bans that rules in a dry run would make. They are never put into force. */
  readonly dryRunBans: DecidedBan[];
  /** The targets that would be banned but for an exemption. */
  readonly spared: Map<string, ExemptionReason>;
  /** Whether there were over BANS_MAX bans, so that those which end soonest are left out. */
  readonly isTruncated: boolean;
  /** When a ban or an exemption next ends. Until then, the same inputs give the same bans. */
  readonly validUntil: number;
}

export function decideBans(
  candidates: Iterable<BanCandidate>,
  allowlist: Pick<Allowlist, "reasonToSpare" | "validUntil">,
  now: number,
): BanDecision {
  const real = new Map<string, DecidedBan>();
  const dryRun = new Map<string, DecidedBan>();
  const spared = new Map<string, ExemptionReason>();
  for (const { target, rule, since, blockedAt, blockedForMs, block } of candidates) {
    // A rule that now bans for longer must not bring back the bans that have ended. A round that
    // ran while the clock was ahead must not make a ban last longer than its rule says.
    const until = Math.min(blockedAt, now) + Math.min(blockedForMs, block.forMs);
    if (until <= now) continue;

    const reason = allowlist.reasonToSpare(target, block.private, rule);
    const bans = block.dryRun ? dryRun : real;
    if (reason) spared.set(target, reason);
    else if (until > (bans.get(target)?.until ?? now))
      bans.set(target, { target, rule, since, until });
  }

  const all = [...real.values()];
  const isTruncated = all.length > BANS_MAX;
  const bans = isTruncated ? all.sort((a, b) => b.until - a.until).slice(0, BANS_MAX) : all;
  return {
    bans: bans.sort(byTarget),
    dryRunBans: [...dryRun.values()].sort(byTarget),
    spared,
    isTruncated,
    validUntil: bans.reduce((end, { until }) => Math.min(end, until), allowlist.validUntil),
  };
}

const byTarget = (a: Ban, b: Ban): number => (a.target < b.target ? -1 : 1);

/** The result is rounded up and at least 1, since firewalls take a timeout of 0 to mean for ever. */
export function secondsLeft({ until }: Pick<Ban, "until">, now: number): number {
  return Math.max(1, Math.ceil((until - now) / 1000));
}
