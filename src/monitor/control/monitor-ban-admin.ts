// `bans`, `exemptions`, `why` and `unban` on one monitor, from what that monitor alone knows.
import { NotFound, UsageError } from "../../errors.js";
import { quote } from "../../events/text.js";
import { addressRangeOf, contains } from "../../fleet/address-ranges.js";
import { Allowlist } from "../../fleet/allowlist.js";
import { type BanDecision, type DecidedBan, decideBans } from "../../fleet/ban-policy.js";
import type {
  BanAdmin,
  BanView,
  ExemptionView,
  UnbanView,
  WhyView,
} from "../../fleet/ban-views.js";
import { readRange, spellRange } from "../../fleet/range-spelling.js";
import { isoTime } from "../../platform/iso-time.js";
import { duration } from "../../platform/setting-types.js";
import type { LocalExemption } from "../enforcement/local-bans.js";
import type { MonitorState } from "../monitor-state.js";

const HISTORY_SHOWN = 10;

export class MonitorBanAdmin implements BanAdmin {
  /** `afterChange` stores a change, and resolves once the actions have taken the new bans. */
  constructor(
    private readonly state: MonitorState,
    private readonly afterChange: () => Promise<void>,
  ) {}

  bans(): Promise<BanView[]> {
    return Promise.resolve(this.#viewsOf(this.state.bans.decide(Date.now())));
  }

  exemptions(): Promise<ExemptionView[]> {
    return Promise.resolve(this.#exemptionViews(this.state.bans.exemptions(Date.now())));
  }

  why(text: string): Promise<WhyView> {
    const { name: monitor, bans, ruleSet, evidence, unbans } = this.state;
    const now = Date.now();
    const address = canonicalAddress(text);
    const covers = (target: string): boolean => isInside(address, target);

    const allowlist = bans.allowlist(now);
    const candidates = bans.candidates().filter(({ target }) => covers(target));
    const decision = decideBans(candidates, allowlist, now);
    const findings = ruleSet.all.flatMap(({ rule, findings }) =>
      findings.describe(covers).map(({ event, firstFoundAt, lastFoundAt }) => ({
        rule: rule.name,
        event,
        firstSeen: isoTime(firstFoundAt),
        lastSeen: isoTime(lastFoundAt),
        monitors: [{ monitor, time: isoTime(firstFoundAt) }],
        notBlocked:
          rule.block && allowlist.reasonToSpare(event.src_ip, rule.block.private, rule.name),
      })),
    );
    const guessed = ruleSet.all
      .flatMap(({ window }) => window.facts.all())
      .findLast((fact) => fact.kind === "guessed" && fact.address === address);

    return Promise.resolve({
      address,
      banned: decision.bans.length > 0,
      bans: this.#viewsOf(decision),
      exemptions: this.#exemptionsOf([address, ...decision.spared.keys()], decision, now),
      findings,
      guessedLogins: guessed ? [{ monitor, time: isoTime(guessed.at), user: guessed.user }] : [],
      evidence: [{ monitor, lines: evidence?.linesOf(address) ?? [] }],
      history: unbans.history.filter(({ range }) => covers(range)).slice(-HISTORY_SHOWN),
    });
  }

  async unban(request: Parameters<BanAdmin["unban"]>[0]): Promise<UnbanView> {
    const { range, by, reason } = request;
    const length = duration.safeParse(request.for);
    if (length.error) throw new UsageError(`for: ${length.error.issues[0].message}`);

    const since = Date.now();
    const until = since + length.data;
    const before = this.state.bans.decide(since).bans;
    this.state.unbans.add({ range, since, until, by, reason });
    const left = new Set(this.state.bans.decide(since).bans.map(({ target }) => target));
    await this.afterChange();

    const lifted = before.map(({ target }) => target).filter((target) => !left.has(target));
    const networks = lifted.filter((target) => target.includes("/") && !isInside(target, range));
    return { until: isoTime(until), lifted: lifted.length, networks };
  }

  async removeExemption({ range, by }: Parameters<BanAdmin["removeExemption"]>[0]): Promise<void> {
    const { unbans, ruleSet } = this.state;
    const now = Date.now();
    const hadUnban = unbans.remove(range, now);
    const hadTrust = ruleSet.endTrust((address) => isInside(range, address));
    if (!hadUnban && !hadTrust) {
      throw new NotFound(
        `this monitor has made no exemption of exactly ${range}; ` +
          "those from the coordinator are removed there, and those under `allow` in their file",
      );
    }
    unbans.record({ action: "remove exemption", range, by }, now);
    await this.afterChange();
  }

  #viewsOf({ bans, dryRunBans }: BanDecision): BanView[] {
    const reasons = this.state.membership.reasonsOfHandBans();
    const viewOf = ({ target, rule, since, until }: DecidedBan): BanView => ({
      target,
      rule,
      since: isoTime(since),
      until: isoTime(until),
      reason: rule === undefined ? reasons.get(target) : undefined,
    });
    return [...bans.map(viewOf), ...dryRunBans.map((ban) => ({ ...viewOf(ban), dryRun: true }))];
  }

  /** What spares an address, which is the first of `targets`, or a network around it. */
  #exemptionsOf(targets: readonly string[], { bans }: BanDecision, now: number): ExemptionView[] {
    const [address] = targets;
    const own = this.state.bans.exemptions(now).filter((exemption) => {
      const alone = new Allowlist([exemption], now);
      return targets.some(
        (target) => alone.reasonToSpare(target, true, exemption.rule) === exemption.reason,
      );
    });

    const builtIn = new Allowlist([], now).reasonToSpare(address, bans.length > 0);
    return [
      ...(builtIn ? [{ range: address, reason: builtIn }] : []),
      ...this.#exemptionViews(own),
    ];
  }

  /** Exemptions that differ only in their rule are shown as one. */
  #exemptionViews(exemptions: readonly LocalExemption[]): ExemptionView[] {
    const views = new Map<string, ExemptionView>();
    for (const { range, reason, rule, isOwn, since, until, by, note } of exemptions) {
      const view = {
        range,
        reason,
        monitor: isOwn ? this.state.name : undefined,
        since: since === undefined ? undefined : isoTime(since),
        until: until === undefined ? undefined : isoTime(until),
        by,
        note,
      };
      const key = JSON.stringify(view);
      const rules = rule === undefined ? undefined : [...(views.get(key)?.rules ?? []), rule];
      views.set(key, { ...view, rules });
    }
    return [...views.values()];
  }
}

/** An address as findings spell it. */
function canonicalAddress(text: string): string {
  const range = readRange(text);
  if (range.first !== range.last) throw new UsageError(`${quote(text)} is not one address`);
  return spellRange(range);
}

function isInside(inner: string, outer: string): boolean {
  const [innerRange, outerRange] = [inner, outer].map(addressRangeOf);
  return innerRange !== undefined && outerRange !== undefined && contains(outerRange, innerRange);
}
