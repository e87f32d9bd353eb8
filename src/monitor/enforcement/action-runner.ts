// Runs one action in the background, so that a slow action holds up no other.
import type { Ban } from "../../fleet/ban-policy.js";
import type { Log } from "../../platform/log.js";
import { describeError } from "../../platform/system-errors.js";
import { renderList } from "./actions/action.js";
import type { ActionSettings } from "./actions/index.js";

/** A line of the log names at most this many targets. */
export const TARGETS_LOGGED = 20;

export class ActionRunner {
  /** The targets that the action last took, as `renderList` writes them. */
  #applied: string | undefined;
  #failure: string | undefined;
  /** The list that waits for the running attempt to end. A newer list replaces it. */
  #pending: readonly Ban[] | undefined;
  #running: Promise<void> | undefined;

  constructor(
    private readonly settings: ActionSettings,
    private readonly log: Log,
    private readonly signal: AbortSignal,
    private readonly onFailure: () => void,
  ) {}

  get problem(): string | undefined {
    const { name } = this.settings.action;
    return this.#failure && `${name} has failed, and the old bans stay: ${this.#failure}`;
  }

  /** Whether these settings are the same as its own. Only an action's plain data is compared. */
  runs(settings: ActionSettings): boolean {
    return JSON.stringify(settings) === JSON.stringify(this.settings);
  }

  /** Has the action apply this list, as soon as it is free. */
  submit(bans: readonly Ban[]): void {
    this.#pending = bans;
    this.#running ??= this.#applyPending();
  }

  /** Resolves when the action has been given the latest list, whether or not it has taken it. */
  async idle(): Promise<void> {
    await this.#running;
  }

  /** With `liftsBans`, an action whose bans would not time out is given an empty list first. */
  async stop(liftsBans: boolean): Promise<void> {
    this.#pending = undefined;
    if (liftsBans && !this.settings.action.hasTimeouts) this.submit([]);
    await this.#running;
  }

  async #applyPending(): Promise<void> {
    for (let bans = this.#pending; bans; bans = this.#pending) {
      this.#pending = undefined;
      await this.#apply(bans);
    }
    this.#running = undefined;
  }

  async #apply(bans: readonly Ban[]): Promise<void> {
    const { action, isDryRun } = this.settings;
    const list = renderList(bans);
    const hasChanged = list !== this.#applied;
    const needsNewTimeouts = action.hasTimeouts && !isDryRun;
    if (!hasChanged && !this.#failure && !needsNewTimeouts) return;

    try {
      if (!isDryRun) await action.apply(action.render(bans, Date.now()), this.signal);
    } catch (error) {
      this.#failure = describeError(error);
      this.onFailure();
      return;
    }
    this.#applied = list;
    this.#failure = undefined;

    if (!hasChanged) return;
    const targets = bans.slice(0, TARGETS_LOGGED).map(({ target }) => target);
    this.log.info(
      { action: action.name, bans: bans.length, targets },
      isDryRun ? "dry run: these would be blocked" : "the bans are in force",
    );
  }
}
