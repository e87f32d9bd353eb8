// Asks for a round when a login has withdrawn a sighting of an active finding, so that the finding
// clears within seconds. Its ban does not wait for that round.
import type { Rule } from "../../fleet/rule.js";
import type { Log } from "../../platform/log.js";
import { CLOCK_TOLERANCE_MS } from "../findings/future-times.js";
import type { SessionManager } from "../sessions/session-manager.js";
import type { Store } from "../store/store.js";
import type { BanService } from "./ban-service.js";
import { DeferredTask } from "./deferred-task.js";
import type { RuleLanes } from "./rule-lanes.js";

/** A login often withdraws at several monitors in a row, and one round serves them all. */
const GATHER_MS = 100;

/** A rule's next such round waits at least this long, and this many times its last one's length. */
const REST_MS = 2000;
const REST_ROUND_LENGTHS = 10;

export class WithdrawalRounds {
  readonly #watcher: DeferredTask;
  /** By rule, when it may next be asked for a round, by the clock that is never set. */
  readonly #allowedAt = new Map<string, number>();

  constructor(
    private readonly parts: {
      store: Store;
      banService: BanService;
      scheduler: RuleLanes;
      sessionManager: SessionManager;
      log: Log;
    },
  ) {
    const { banService, log } = parts;
    this.#watcher = new DeferredTask(async () => {
      for (const rule of banService.rules) await this.#askIfNeeded(rule);
    }, log);
    banService.on("change", () => this.#watcher.schedule(GATHER_MS));
  }

  stop(): Promise<void> {
    return this.#watcher.stop();
  }

  async #askIfNeeded(rule: Rule): Promise<void> {
    const { store, banService, scheduler, sessionManager } = this.parts;
    const withdrawals = banService.logins.withdrawals(rule, Date.now());
    if (withdrawals.size === 0) return;

    // A round that has begun since a withdrawal has counted it. In a cluster, only the node that
    // has the monitor asks.
    const lastRound = (await store.rounds({ rule: rule.name, limit: 1 })).items.at(0);
    const { startedAt = 0, durationMs = 0 } = lastRound ?? {};
    const countedUpTo = startedAt > Date.now() + CLOCK_TOLERANCE_MS ? 0 : startedAt;
    const isNews = (monitor: string, id: string): boolean =>
      (withdrawals.get(id)?.get(monitor) ?? -Infinity) >= countedUpTo &&
      sessionManager.isConnected(monitor);
    const ids = [...withdrawals].flatMap(([id, times]) =>
      [...times.keys()].some((monitor) => isNews(monitor, id)) ? id : [],
    );
    const isTouched = (await store.findingsById(rule.name, ids)).some(
      ({ id, monitors, clearedAt }) =>
        clearedAt === undefined && monitors.some((monitor) => isNews(monitor, id)),
    );
    if (!isTouched) return;

    const waitMs = (this.#allowedAt.get(rule.name) ?? 0) - performance.now();
    if (waitMs > 0) {
      this.#watcher.schedule(waitMs);
      return;
    }
    const restMs = Math.max(REST_MS, REST_ROUND_LENGTHS * durationMs);
    this.#allowedAt.set(rule.name, performance.now() + restMs);
    // The scheduler logs a round that fails.
    scheduler.runRound(rule.name).catch(() => undefined);
  }
}
