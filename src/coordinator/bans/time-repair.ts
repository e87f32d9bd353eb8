// Moves stored times out of the future, after the clock has been ahead and has been set back.
// Without it, a ban by hand, an unban or a trust would last as much too long as the clock was wrong.
// `findings/future-times.ts` does the same for findings.
import type { Log } from "../../platform/log.js";
import { CLOCK_TOLERANCE_MS } from "../findings/future-times.js";
import type { Store } from "../store/store.js";
import type { BanService } from "./ban-service.js";
import { DeferredTask } from "./deferred-task.js";
import { type Changes, type TimeCorrection, mergeChanges } from "./setting-group.js";

const CHECK_MS = 1000;

export class TimeRepair {
  readonly #task: DeferredTask;
  /** How far the clock was from the one that is never set, at the last check. */
  #offsetMs = Date.now() - performance.now();

  constructor(
    private readonly parts: { store: Store; banService: BanService; log: Log },
    private readonly records: readonly { toCorrectTimes(correct: TimeCorrection): Changes }[],
  ) {
    this.#task = new DeferredTask(() => this.#check(), parts.log);
  }

  /** Checks now, and from then on each second. */
  run(): Promise<void> {
    return this.#task.run();
  }

  stop(): Promise<void> {
    return this.#task.stop();
  }

  async #check(): Promise<void> {
    const { store, banService, log } = this.parts;
    this.#task.schedule(CHECK_MS);

    const now = Date.now();
    const offsetMs = now - performance.now();
    const stepBackMs = Math.round(this.#offsetMs - offsetMs);
    this.#offsetMs = offsetMs;

    // A time in the future goes back as far as the clock has. If this process has not seen the
    // clock go back, as after a restart, the time becomes the present.
    const correct = (time: number): number =>
      time > now + CLOCK_TOLERANCE_MS ? Math.min(now, time - Math.max(0, stepBackMs)) : time;
    const changes = mergeChanges(this.records.map((records) => records.toCorrectTimes(correct)));
    if (Object.keys(changes).length > 0) {
      await store.set(changes);
      log.warn({}, "bans, unbans or logins were dated in the future, and have been dated back");
    }

    // What monitors were last sent counts from the wrong time.
    if (Math.abs(stepBackMs) > CLOCK_TOLERANCE_MS) banService.invalidate();
  }
}
