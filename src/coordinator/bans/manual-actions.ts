// What an operator does by hand: ban, unban, and remove an exemption. Each action is stored
// together with its entry in the audit log.
import { NotFound, UsageError } from "../../errors.js";
import { type AddressRange, addressRangeOf, contains } from "../../fleet/address-ranges.js";
import { Allowlist } from "../../fleet/allowlist.js";
import type { AuditView, BanView, UnbanView } from "../../fleet/ban-views.js";
import {
  canonicalBytesOf,
  overlaps,
  rangesMeantBy,
  readRange,
  spellRange,
} from "../../fleet/range-spelling.js";
import { isoTime } from "../../platform/iso-time.js";
import type { Log } from "../../platform/log.js";
import { Mutex } from "../../platform/mutex.js";
import type { Store } from "../store/store.js";
import type { BanService } from "./ban-service.js";
import type { StandingExemption } from "./exemptions.js";
import type { Attribution } from "./hand-bans.js";
import type { Changes } from "./setting-group.js";

const LOG_MESSAGES = {
  ban: "banned by hand",
  unban: "unbanned by hand",
  "remove exemption": "removed an exemption by hand",
};

export class ManualActions {
  /** Each action reads what the one before it has stored. */
  readonly #lock = new Mutex();

  constructor(private readonly parts: { store: Store; banService: BanService; log: Log }) {}

  /** Bans an address or a network, and ends the unbans that lie wholly inside it. */
  ban(text: string, forMs: number, { by, reason }: Attribution): Promise<BanView> {
    return this.#lock.runExclusive(async () => {
      const { handBans, unbans } = this.parts.banService;
      const range = readRange(text);
      const target = spellRange(range);
      this.#checkBannable(range, target);

      const now = Date.now();
      const covered = unbans.running(now).filter((unban) => contains(range, unban));
      const changes = {
        ...unbans.toRemove(covered),
        ...handBans.toBan(target, { since: now, until: now + forMs }, { by, reason }),
      };
      const [since, until] = [isoTime(now), isoTime(now + forMs)];
      await this.#commit(changes, { time: since, action: "ban", range: target, until, by, reason });
      return { target, since, until, by, reason };
    });
  }

  /** Exempts a range, and ends the bans by hand that lie wholly inside it. */
  unban(text: string, forMs: number, { by, reason }: Attribution): Promise<UnbanView> {
    return this.#lock.runExclusive(async () => {
      const { banService } = this.parts;
      const range = readRange(text);
      const before = await banService.bans();

      const now = Date.now();
      const changes = {
        ...banService.handBans.toEndWithin(range, now),
        ...banService.unbans.toUnban(range, { since: now, until: now + forMs, by, reason }),
      };
      const [time, until] = [isoTime(now), isoTime(now + forMs)];
      const entry = { time, action: "unban", range: spellRange(range), until, by, reason } as const;
      await this.#commit(changes, entry);

      const left = new Set((await banService.bans()).map(({ target }) => target));
      const lifted = before
        .filter(({ target }) => !left.has(target))
        .map(({ target }) => ({ target, ...readRange(target) }))
        .filter((ban) => overlaps(ban, range));
      const networks = lifted.flatMap((ban) => (contains(range, ban) ? [] : ban.target));
      return { until, lifted: lifted.length, networks: networks.length > 0 ? networks : undefined };
    });
  }

  /** Ends the unban of exactly this range, and the trust in exactly this address. */
  removeExemption(text: string, { by, reason }: Attribution): Promise<void> {
    return this.#lock.runExclusive(async () => {
      const { unbans, logins, rules } = this.parts.banService;
      const range = readRange(text);
      const spelled = spellRange(range);

      const now = Date.now();
      const same = unbans.running(now).filter((unban) => spellRange(unban) === spelled);
      const trust = logins.trust(rules, now, range).filter(({ address }) => address === spelled);
      if (same.length + trust.length === 0) throw this.#nothingToRemove(range, spelled);

      const until = trust.reduce((end, one) => Math.max(end, one.until), now);
      const changes = {
        ...unbans.toRemove(same),
        ...(trust.length > 0 && logins.toDistrust(spelled, { since: now, until })),
      };
      const time = isoTime(now);
      await this.#commit(changes, { time, action: "remove exemption", range: spelled, by, reason });
    });
  }

  #checkBannable(range: AddressRange, target: string): void {
    if (!canonicalBytesOf(range))
      throw new UsageError(`${target} is no address or network; give one such as 203.0.113.0/24`);

    // The ban overrides the unbans of its own addresses, but not that of an IPv4 address that it
    // only stands for.
    const { exemptions, unbans } = this.parts.banService;
    const now = Date.now();
    const otherUnbans = unbans
      .running(now)
      .flatMap((unban) =>
        overlaps(unban, range) ? [] : { range: unban.range, reason: "unbanned" as const },
      );
    const allowlist = new Allowlist([...exemptions.standing(), ...otherUnbans], now);
    const reason = allowlist.reasonToSpare(target, true);
    if (reason === undefined) return;

    const exemption = this.#standingOver(range).find((one) => one.reason === reason);
    const subject = exemption?.range ?? (range.first === range.last ? "it" : "a part of it");
    const owner = exemption?.monitor ? `, as an address of ${exemption.monitor}` : "";
    throw new UsageError(`${target} cannot be banned: ${subject} is ${reason}${owner}`);
  }

  #nothingToRemove(range: AddressRange, spelled: string): NotFound {
    const standing = this.#standingOver(range).at(0);
    const hint = standing
      ? `${standing.range} is ${standing.reason}, which only the configuration or \`widespread revoke\` can change`
      : "see `widespread exemptions`";
    return new NotFound(`there is no unban of exactly ${spelled}, and no trust in it; ${hint}`);
  }

  #standingOver(range: AddressRange): StandingExemption[] {
    return this.parts.banService.exemptions.standing().filter((exemption) => {
      const exempt = addressRangeOf(exemption.range);
      return exempt !== undefined && rangesMeantBy(range).some((meant) => overlaps(exempt, meant));
    });
  }

  async #commit(changes: Changes, entry: AuditView): Promise<void> {
    const { store, banService, log } = this.parts;
    await store.set({ ...banService.audit.toAdd(entry), ...changes });

    const { action, range, until, by, reason } = entry;
    log.info({ range, until, by, reason }, LOG_MESSAGES[action]);
  }
}
