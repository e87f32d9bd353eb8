// Keeps a monitor's actions in step with its bans.
import { Allowlist, type Exemption, type ExemptionReason } from "../../fleet/allowlist.js";
import { type Ban, mergeBans } from "../../fleet/ban-policy.js";
import { BANS_MAX } from "../../limits.js";
import type { Log } from "../../platform/log.js";
import { ownAddresses } from "../../platform/own-addresses.js";
import { describeError } from "../../platform/system-errors.js";
import { renderList } from "./actions/action.js";
import type { ActionSettings } from "./actions/index.js";

const RETRY_MS = 5000;
const SHUTDOWN_GRACE_MS = 3000;

/** Reloading a firewall wipes what others have put there, so all is written again this often. */
const REFRESH_MS = 60_000;

const TARGETS_LOGGED = 20;

/** What findings call for, before any address is spared. */
export interface BanCandidate extends Ban {
  readonly blocksPrivate: boolean;
}

export interface BanInputs {
  readonly candidates: readonly BanCandidate[];
  readonly exemptions: readonly Exemption[];
}

interface Outlet extends ActionSettings {
  applied?: string;
  failure?: string;
  /** The bans that it has yet to be given, and its work on the last ones. */
  due?: readonly Ban[];
  work?: Promise<void>;
}

export class Enforcer {
  readonly #outlets: Outlet[];
  #dueAt = 0;
  readonly #stopping = new AbortController();
  #spared = new Map<string, ExemptionReason>();
  #excess = 0;

  constructor(
    actions: readonly ActionSettings[],
    private readonly banInputs: () => BanInputs,
    private readonly log: Log,
  ) {
    this.#outlets = actions.map((settings) => ({ ...settings }));
  }

  problems(): string[] {
    const failures = this.#outlets.flatMap(({ action, failure }) =>
      failure ? `${action.name} has failed, and the old bans stay: ${failure}` : [],
    );
    return this.#excess > 0
      ? [...failures, `only ${BANS_MAX} bans are in force; those that end soonest are not`]
      : failures;
  }

  /** Tells it that the docket may have changed. */
  invalidate(): void {
    this.#dueAt = 0;
  }

  /** Starts what is due. Each action goes at its own pace, so a slow one holds up no other. */
  tick(): void {
    if (this.#outlets.length > 0 && Date.now() >= this.#dueAt) this.#enforce();
  }

  /** With `lifts`, the actions that cannot end bans by themselves are emptied first. */
  async stop(lifts: boolean): Promise<void> {
    for (const outlet of this.#outlets) {
      outlet.due = undefined;
      if (lifts && !outlet.action.hasTimeouts) this.#give(outlet, []);
    }
    const timer = setTimeout(() => this.#stopping.abort(), SHUTDOWN_GRACE_MS);
    await Promise.all(this.#outlets.flatMap(({ work }) => work ?? []));
    clearTimeout(timer);
  }

  #enforce(): void {
    const now = Date.now();
    const banInputs = this.banInputs();
    const bans = this.#judge(banInputs, now);
    const nextEnd = (soonest: number, { until = Infinity }: { until?: number }): number =>
      until > now ? Math.min(soonest, until) : soonest;
    this.#dueAt = [...bans, ...banInputs.exemptions].reduce(nextEnd, now + REFRESH_MS);

    for (const outlet of this.#outlets) this.#give(outlet, bans);
  }

  #give(outlet: Outlet, bans: readonly Ban[]): void {
    outlet.due = bans;
    outlet.work ??= this.#workOff(outlet);
  }

  async #workOff(outlet: Outlet): Promise<void> {
    for (let bans = outlet.due; bans; bans = outlet.due) {
      outlet.due = undefined;
      await this.#apply(outlet, bans);
      if (outlet.failure) this.#dueAt = Math.min(this.#dueAt, Date.now() + RETRY_MS);
    }
    outlet.work = undefined;
  }

  #judge({ candidates, exemptions }: BanInputs, now: number): Ban[] {
    const own = ownAddresses().map((range): Exemption => ({ range, reason: "in the fleet" }));
    const allowlist = new Allowlist([...exemptions, ...own], now);
    const spared = new Map<string, ExemptionReason>();
    const upheld = candidates.filter(({ target, blocksPrivate }) => {
      const reason = allowlist.reasonToSpare(target, blocksPrivate);
      if (reason && !this.#spared.has(target) && spared.size < TARGETS_LOGGED)
        this.log.info({ target, reason }, "a finding is not blocked");
      if (reason) spared.set(target, reason);
      return !reason;
    });
    this.#spared = spared;

    const bans = mergeBans(upheld, now);
    this.#excess = bans.length - BANS_MAX;
    return this.#excess > 0 ? bans.sort((a, b) => b.until - a.until).slice(0, BANS_MAX) : bans;
  }

  async #apply(outlet: Outlet, bans: readonly Ban[]): Promise<void> {
    const { action, isDryRun } = outlet;
    const list = renderList(bans);
    const isNews = list !== outlet.applied;
    if (!isNews && !outlet.failure && (isDryRun || !action.hasTimeouts)) return;

    try {
      if (!isDryRun) await action.apply(action.render(bans, Date.now()), this.#stopping.signal);
      outlet.applied = list;
      outlet.failure = undefined;
    } catch (error) {
      outlet.failure = describeError(error);
      return;
    }
    const details = {
      action: action.name,
      bans: bans.length,
      targets: bans.slice(0, TARGETS_LOGGED).map(({ target }) => target),
    };
    if (isNews)
      this.log.info(
        details,
        isDryRun ? "dry run: these would be blocked" : "the bans are in force",
      );
  }
}
