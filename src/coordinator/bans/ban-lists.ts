// Makes the lists that `widespread bans` and `widespread exemptions` show.
import { type AddressRange, addressRangeOf } from "../../fleet/address-ranges.js";
import type { DecidedBan } from "../../fleet/ban-policy.js";
import type { BanView, ExemptionView } from "../../fleet/ban-views.js";
import { overlaps } from "../../fleet/range-spelling.js";
import { isoTime } from "../../platform/iso-time.js";
import type { BanService } from "./ban-service.js";

export function showBan(ban: DecidedBan, isDryRun: boolean, { handBans }: BanService): BanView {
  const { target, rule, since, until } = ban;
  const { by, reason } =
    (rule === undefined ? handBans.stored.values.get(target) : undefined) ?? {};
  const dryRun = isDryRun ? true : undefined;
  return { target, rule, since: isoTime(since), until: isoTime(until), dryRun, by, reason };
}

/** Lists the exemptions that hold now: all of them, or those that overlap a range. */
export async function listExemptions(
  banService: BanService,
  range?: AddressRange,
): Promise<ExemptionView[]> {
  const { exemptions, unbans, logins, rules } = banService;
  const withdrawnBans = await banService.withdrawnBans();
  const now = Date.now();

  const unbanned = unbans.running(now).map(({ range, since, until, by, reason: note }) => ({
    ...{ range, reason: "unbanned", by, note },
    ...{ since: since === undefined ? since : isoTime(since), until: isoTime(until) },
  }));
  const trusted = logins.trust(rules, now, range).map((trust) => ({
    ...{ range: trust.address, reason: trust.reason, rules: [...trust.rules] },
    ...{ monitor: trust.monitor, since: isoTime(trust.since), until: isoTime(trust.until) },
  }));
  const withdrawn = withdrawnBans.map(({ target, rule = "", until }): ExemptionView => {
    const latest = logins
      .current("withdrawn", now, addressRangeOf(target))
      .filter((fact) => fact.rules.includes(rule))
      .sort((a, b) => b.since - a.since)
      .at(0);
    const login = latest && { monitor: latest.monitor, since: isoTime(latest.since) };
    return { range: target, reason: "withdrawn", rules: [rule], ...login, until: isoTime(until) };
  });

  return [...exemptions.standing(), ...unbanned, ...trusted, ...withdrawn].filter((exemption) => {
    const exempt = range && addressRangeOf(exemption.range);
    return !range || (exempt !== undefined && overlaps(exempt, range));
  });
}
