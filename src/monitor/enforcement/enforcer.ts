// Puts a monitor's bans into force.
//
// The daemon calls `invalidate` when findings or exemptions may have changed, and `tick` every
// second. The enforcer then asks the ban policy for the list of bans, and gives it to each of the
// configured actions: nftables, ipset, a file or a command.
import type { ExemptionReason } from "../../fleet/allowlist.js";
import type { Ban, BanDecision } from "../../fleet/ban-policy.js";
import { BANS_MAX } from "../../limits.js";
import type { Log } from "../../platform/log.js";
import { ActionRunner, TARGETS_LOGGED } from "./action-runner.js";
import type { ActionSettings } from "./actions/index.js";

const RETRY_MS = 5000;
const SHUTDOWN_GRACE_MS = 3000;

/** Reloading a firewall wipes what other programs have put there, so bans are reapplied this often. */
const REFRESH_MS = 60_000;

export class Enforcer {
  #runners: ActionRunner[];
  readonly #stopping = new AbortController();
  /** When the bans have to be decided and applied again. */
  #dueAt = 0;
  #spared = new Map<string, ExemptionReason>();
  #isTruncated = false;

  constructor(
    actions: readonly ActionSettings[],
    private readonly decideBans: (now: number) => BanDecision,
    private readonly log: Log,
  ) {
    this.#runners = actions.map((settings) => this.#runnerOf(settings));
  }

  /** An action that is removed is emptied first, since no unban would reach its bans any more. */
  async setActions(actions: readonly ActionSettings[]): Promise<void> {
    const runners = actions.map(
      (settings) =>
        this.#runners.find((runner) => runner.runs(settings)) ?? this.#runnerOf(settings),
    );
    const removed = this.#runners.filter((runner) => !runners.includes(runner));
    this.#runners = this.#runners.filter((runner) => runners.includes(runner));

    for (const runner of removed) runner.submit([]);
    await Promise.all(removed.map((runner) => runner.idle()));
    for (const { problem } of removed) if (problem) this.log.error({}, problem);

    this.#runners = runners;
    this.invalidate();
    this.tick();
  }

  problems(): string[] {
    const failures = this.#runners.flatMap(({ problem }) => problem ?? []);
    return this.#isTruncated
      ? [...failures, `only ${BANS_MAX} bans are in force; those that end soonest are not`]
      : failures;
  }

  /** Makes the next tick decide the bans again. */
  invalidate(): void {
    this.#dueAt = 0;
  }

  tick(): void {
    if (this.#runners.length === 0 || Date.now() < this.#dueAt) return;

    const bans = this.#decide(Date.now());
    for (const runner of this.#runners) runner.submit(bans);
  }

  /** Applies the bans as they are now, and resolves when every action has had its turn. */
  async applyNow(): Promise<void> {
    this.invalidate();
    this.tick();
    await Promise.all(this.#runners.map((runner) => runner.idle()));
  }

  /** With `liftsBans`, it first empties the actions whose bans would not time out by themselves. */
  async stop(liftsBans: boolean): Promise<void> {
    const timer = setTimeout(() => this.#stopping.abort(), SHUTDOWN_GRACE_MS);
    await Promise.all(this.#runners.map((runner) => runner.stop(liftsBans)));
    clearTimeout(timer);
  }

  #runnerOf(settings: ActionSettings): ActionRunner {
    const retrySoon = (): void => {
      this.#dueAt = Math.min(this.#dueAt, Date.now() + RETRY_MS);
    };
    return new ActionRunner(settings, this.log, this.#stopping.signal, retrySoon);
  }

  #decide(now: number): Ban[] {
    const decision = this.decideBans(now);

    for (const [target, reason] of [...decision.spared].slice(0, TARGETS_LOGGED))
      if (!this.#spared.has(target)) this.log.info({ target, reason }, "a finding is not blocked");

    this.#spared = decision.spared;
    this.#isTruncated = decision.isTruncated;
    this.#dueAt = Math.min(decision.validUntil, now + REFRESH_MS);
    return decision.bans;
  }
}
