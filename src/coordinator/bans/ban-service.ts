// This folder decides the coordinator's bans, and passes them on.
//
// The bans of rules are not stored. `BanService` derives them from the stored findings, the
// `Exemptions` and the `LoginFacts`, adds the `HandBans`, applies the same policy as monitors do,
// and caches the result until any of them changes. The API reads the blocklist and the bouncers'
// answers from it. `BanTasks` has the parts that act: they tell monitors, and raise alerts.
import { EventEmitter } from "node:events";
import type { AddressRange } from "../../fleet/address-ranges.js";
import type { ExemptionReason } from "../../fleet/allowlist.js";
import {
  type Ban,
  type BanCandidate,
  type BanDecision,
  type DecidedBan,
  decideBans,
} from "../../fleet/ban-policy.js";
import { rangesMeantBy, readRange } from "../../fleet/range-spelling.js";
import { type Rule, thresholdOf } from "../../fleet/rule.js";
import type { MemberRegistry } from "../sessions/member-registry.js";
import { type FindingRecord, type Store, pagesOfFindings } from "../store/store.js";
import { AuditLog } from "./audit-log.js";
import { BanIndex } from "./ban-index.js";
import { Exemptions } from "./exemptions.js";
import { PromiseCache } from "./expiring-cache.js";
import { type FindingCandidate, FindingCandidates, candidateOf } from "./finding-candidates.js";
import { type HandBan, HandBans } from "./hand-bans.js";
import { LoginFacts } from "./login-facts.js";
import { firstEndOf } from "./setting-group.js";
import { Unbans } from "./unbans.js";

/** What becomes of a finding of a rule that blocks. */
export type BanStatus = { until: number } | { spared: ExemptionReason | "dry run" };

/** A list is made anew after this long, since this machine's addresses change without notice. */
const CACHE_MS = 30_000;

/** Names the list of the bans by hand, where otherwise a rule's name stands. */
export const BY_HAND = Symbol("by hand");

/** A rule's name, `BY_HAND`, or undefined for all bans. */
type Scope = string | typeof BY_HAND | undefined;

interface BanList {
  readonly bans: readonly DecidedBan[];
  readonly dryRunBans: readonly DecidedBan[];
  readonly validUntil: number;
  /** It is made when the first question about an address comes. */
  index?: BanIndex;
}

/** Emits `change` when the bans may have changed, other than by the passing of time. */
export class BanService extends EventEmitter<{ change: [] }> {
  readonly handBans: HandBans;
  readonly unbans: Unbans;
  readonly exemptions: Exemptions;
  readonly logins: LoginFacts;
  readonly audit: AuditLog;

  #rules: readonly Rule[] = [];
  readonly #candidates: FindingCandidates;
  readonly #lists = new PromiseCache<Scope, BanList>();

  private constructor(
    private readonly store: Store,
    private readonly members: Pick<MemberRegistry, "countEnrolled">,
  ) {
    super();
    this.#candidates = new FindingCandidates(store);
    this.handBans = new HandBans(store);
    this.unbans = new Unbans(store);
    this.exemptions = new Exemptions(store, this.unbans, this.handBans);
    this.logins = new LoginFacts(store);
    this.audit = new AuditLog(store);

    this.exemptions.on("change", () => this.#changed());
    this.logins.on("change", (addresses) => {
      // Most logins are from addresses that no rule has found, and leave the lists as they are.
      if (this.#rules.some((rule) => this.#candidates.concern(rule, addresses)))
        this.#lists.clear();
      this.emit("change");
    });
    store.events.on("round", ({ rule }) => this.invalidate(rule));
    store.events.on("changes", (findings) => this.invalidate(findings.at(0)?.rule));
  }

  static async open(
    store: Store,
    members: Pick<MemberRegistry, "countEnrolled">,
  ): Promise<BanService> {
    const service = new BanService(store, members);
    const { handBans, unbans, exemptions, logins, audit } = service;
    const mirrors = [handBans.stored, unbans.ends, unbans.notes, logins.lists, logins.distrusts];
    for (const mirror of [...mirrors, exemptions, audit.stored]) await mirror.load();
    return service;
  }

  get rules(): readonly Rule[] {
    return this.#rules;
  }

  applyPolicy({ rules, allow }: { rules: readonly Rule[]; allow: readonly string[] }): void {
    this.#rules = rules;
    this.#candidates.invalidate();
    this.exemptions.setAllowed(allow);
  }

  /** Call it after a change to a rule's findings, or any rule's, that the store does not announce. */
  invalidate(rule?: string): void {
    this.#candidates.invalidate(rule);
    this.#changed();
  }

  /** Returns undefined if the finding's rule does not block, or its ban has run out. */
  statusOf(finding: FindingRecord): BanStatus | undefined {
    const now = Date.now();
    const candidate = this.#candidateOf(finding, now);
    if (!candidate) return undefined;

    const { bans, dryRunBans, spared } = this.#decide([candidate], now);
    const reason = spared.get(candidate.target);
    if (reason) return { spared: reason };
    if (bans.length + dryRunBans.length === 0) return undefined;
    if (this.#isWithdrawn(candidate, now)) return { spared: "withdrawn" };
    return bans.at(0) ?? { spared: "dry run" };
  }

  /** The bans that are in force, sorted by target. */
  async bans(scope?: Scope): Promise<DecidedBan[]> {
    return stillRunning((await this.#listOf(scope)).bans);
  }

  /** The bans that rules in a dry run would make, sorted by target. */
  async dryRunBans(): Promise<DecidedBan[]> {
    return stillRunning((await this.#listOf(undefined)).dryRunBans);
  }

  /** When the passing of time next brings a ban back, or changes an exemption. */
  async validUntil(scopes: readonly Scope[]): Promise<number> {
    const lists = await Promise.all(scopes.map((scope) => this.#listOf(scope)));
    return Math.min(...lists.map(({ validUntil }) => validUntil));
  }

  /** The bans that cover all of a range, or else those that lie inside it. */
  async lookUp(range: AddressRange, relation: "containing" | "within"): Promise<Ban[]> {
    const list = await this.#listOf(undefined);
    list.index ??= new BanIndex(list.bans);
    return stillRunning(list.index[relation](range));
  }

  /** The bans that cover all of a range, or lie inside it. */
  async overlapping(range: AddressRange): Promise<Ban[]> {
    const around = await this.lookUp(range, "containing");
    return [...new Set([...around, ...(await this.lookUp(range, "within"))])];
  }

  /** What these findings and bans by hand call for, each rule's bans apart from the others'. */
  decideAbout(
    findings: readonly FindingRecord[],
    handBans: readonly HandBan[],
  ): { bans: DecidedBan[]; dryRunBans: DecidedBan[] } {
    const now = Date.now();
    const candidates = findings
      .flatMap((finding) => this.#candidateOf(finding, now) ?? [])
      .filter((candidate) => !this.#isWithdrawn(candidate, now));
    const decisions = [
      handBans.map(candidateOfHandBan),
      ...this.#rules.map(({ name }) => candidates.filter(({ rule }) => rule === name)),
    ].map((group) => this.#decide(group, now));
    return {
      bans: decisions.flatMap(({ bans }) => bans),
      dryRunBans: decisions.flatMap(({ dryRunBans }) => dryRunBans),
    };
  }

  /** The bans that logins have ended early, unless another finding of the rule calls for the same. */
  async withdrawnBans(): Promise<DecidedBan[]> {
    const lists = this.#rules.map(async (rule) => {
      if (this.logins.withdrawals(rule, Date.now()).size === 0) return [];

      const { all } = await this.#candidates.of(rule);
      const now = Date.now();
      const withdrawn = new Set(all.filter((candidate) => this.#isWithdrawn(candidate, now)));
      const targets = new Set([...withdrawn].map(({ target }) => target));
      const others = all.filter((one) => targets.has(one.target) && !withdrawn.has(one));
      const upheld = new Set(bansCalledFor(others, now).map(({ target }) => target));
      return bansCalledFor(withdrawn, now).filter(({ target }) => !upheld.has(target));
    });
    return (await Promise.all(lists)).flat();
  }

  /** Every target that has been banned, as far back as findings and bans by hand are kept. */
  async everBanned(): Promise<Set<string>> {
    const targets = new Set(this.handBans.stored.values.keys());
    for await (const findings of pagesOfFindings(this.store, { status: "all" })) {
      for (const { blockedAt, event } of findings)
        if (blockedAt !== undefined) targets.add(event.src_ip);
    }
    return targets;
  }

  #changed(): void {
    this.#lists.clear();
    this.emit("change");
  }

  #listOf(scope: Scope): Promise<BanList> {
    return this.#lists.get(scope, async () => {
      const rules = this.#rules.filter(({ name }) => name === (scope ?? name));
      const found = await Promise.all(rules.map((rule) => this.#candidates.of(rule)));

      const now = Date.now();
      const byHand = typeof scope === "string" ? [] : this.handBans.running(now);
      const candidates = [
        ...byHand.map(candidateOfHandBan),
        ...found.flatMap(({ all }) => all.filter((one) => !this.#isWithdrawn(one, now))),
      ];
      const { bans, dryRunBans, trustEnd } = this.#decide(candidates, now);
      const ends = [
        ...[now + CACHE_MS, trustEnd, this.exemptions.validUntil(now)],
        ...found.map(({ validUntil }) => validUntil),
        firstEndOf(this.logins.current("withdrawn", now)),
      ];
      return { bans, dryRunBans, validUntil: Math.min(...ends) };
    });
  }

  #candidateOf(finding: FindingRecord, now: number): FindingCandidate | undefined {
    const block = this.#ruleNamed(finding.rule)?.block;
    return block && candidateOf(finding, block, now);
  }

  /**
   * Applies the ban policy, with the fleet's exemptions and then the trust from logins. `trustEnd`
   * is when the first trust ends that has spared a target.
   */
  #decide(candidates: readonly BanCandidate[], now: number): BanDecision & { trustEnd: number } {
    const allowlist = this.exemptions.allowlist(now);
    let trustEnd = Infinity;
    const reasonToSpare = (target: string, blocksPrivate: boolean, name?: string) => {
      const reason = allowlist.reasonToSpare(target, blocksPrivate, name);
      const rule = this.#ruleNamed(name);
      if (reason || !rule || this.logins.lists.values.size === 0) return reason;

      const ranges = rangesMeantBy(readRange(target));
      const trust = ranges.flatMap((range) => this.logins.trust([rule], now, range)).at(0);
      trustEnd = Math.min(trustEnd, trust?.until ?? Infinity);
      return trust?.reason;
    };

    const { validUntil } = allowlist;
    const decision = decideBans(candidates, { reasonToSpare, validUntil }, now);
    return { ...decision, trustEnd };
  }

  /** Whether the finding's holders, less those that have withdrawn it since, are too few. */
  #isWithdrawn({ rule: name, id, monitors, blockedAt }: FindingCandidate, now: number): boolean {
    const rule = this.#ruleNamed(name);
    const times = rule && this.logins.withdrawals(rule, now).get(id);
    if (!times) return false;

    const left = monitors.filter((monitor) => (times.get(monitor) ?? -Infinity) < blockedAt).length;
    return left < monitors.length && left < thresholdOf(rule, this.members.countEnrolled());
  }

  #ruleNamed(name: string | undefined): Rule | undefined {
    return this.#rules.find((rule) => rule.name === name);
  }
}

function candidateOfHandBan({ target, since, until }: HandBan): BanCandidate {
  const forMs = until - since;
  return { target, since, blockedAt: since, blockedForMs: forMs, block: { forMs, private: true } };
}

/** The bans, real or of a dry run, that candidates call for if nothing is exempt. */
function bansCalledFor(candidates: Iterable<BanCandidate>, now: number): DecidedBan[] {
  const nothingExempt = { reasonToSpare: () => undefined, validUntil: Infinity };
  const { bans, dryRunBans } = decideBans(candidates, nothingExempt, now);
  return [...bans, ...dryRunBans];
}

function stillRunning<Item extends Ban>(bans: readonly Item[]): Item[] {
  const now = Date.now();
  return bans.filter(({ until }) => until > now);
}
