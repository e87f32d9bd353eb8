// Gathers all that bears on one monitor's bans, and gives it to the ban policy.
import { Allowlist, type Exemption } from "../../fleet/allowlist.js";
import { type BanCandidate, type BanDecision, decideBans } from "../../fleet/ban-policy.js";
import { ownAddresses } from "../../platform/own-addresses.js";
import type { RuleSet } from "../rules/rule-set.js";
import type { Membership } from "../uplink/membership.js";
import type { LocalUnbans } from "./local-unbans.js";

/** An exemption, with what `exemptions` and `why` say about it. */
export interface LocalExemption extends Exemption {
  /** Whether this monitor has made it, and not the coordinator. */
  readonly isOwn: boolean;
  readonly since?: number;
  readonly by?: string;
  readonly note?: string;
}

export class LocalBans {
  /** `allowed` gives the ranges under `allow` in the monitor's own file. */
  constructor(
    private readonly ruleSet: RuleSet,
    private readonly membership: Membership,
    private readonly unbans: LocalUnbans,
    private readonly allowed: () => readonly string[],
  ) {}

  /** The bans that this monitor's own findings call for, and those that the coordinator shares. */
  candidates(): BanCandidate[] {
    const states = this.ruleSet.all;
    const own = states.flatMap(({ findings }) => findings.banCandidates());
    const firstBlockingRule = states.find(({ rule }) => rule.block)?.rule.name;
    return [...own, ...this.membership.sharedBans(firstBlockingRule)];
  }

  exemptions(now: number): LocalExemption[] {
    const configured: Exemption[] = [
      ...this.allowed().map((range) => ({ range, reason: "allow-listed" }) as const),
      ...ownAddresses().map((range) => ({ range, reason: "in the fleet" }) as const),
    ];
    const unbans = this.unbans
      .current(now)
      .map(({ reason, ...unban }) => ({ ...unban, reason: "unbanned", note: reason }) as const);
    const fromCoordinator = this.membership.exemptions.map((exemption): LocalExemption => ({
      ...exemption,
      reason: exemption.rule === undefined ? exemption.reason : "withdrawn",
      isOwn: false,
    }));

    const own = [...configured, ...unbans, ...this.#fromLogins()];
    return [...own.map((exemption) => ({ ...exemption, isOwn: true })), ...fromCoordinator].filter(
      ({ until = Infinity }: Exemption) => until > now,
    );
  }

  allowlist(now: number): Allowlist {
    return new Allowlist(this.exemptions(now), now);
  }

  decide(now: number): BanDecision {
    return decideBans(this.candidates(), this.allowlist(now), now);
  }

  #fromLogins(): Omit<LocalExemption, "isOwn">[] {
    return this.ruleSet.all.flatMap(({ rule, window }) =>
      window.facts.all().flatMap(({ kind, address: range, at: since, until }) => {
        if (kind !== "trusted" && kind !== "proxy") return [];
        const reason = kind === "trusted" ? "logged in" : "proxy";
        return { range, reason, rule: rule.name, since, until } as const;
      }),
    );
  }
}
