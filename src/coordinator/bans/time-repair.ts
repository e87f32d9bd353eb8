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
  /** What the clock read at the last check. */
  #lastReading = 0;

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

    const [now, lastReading] = [Date.now(), this.#lastReading];
    const isAhead = (time: number): boolean => time > now + CLOCK_TOLERANCE_MS;
    this.#lastReading = now;

    // A time in the future keeps the age that it had at the last check. If that age is not known,
    // as after a restart, the time becomes the present.
    const correct = (time: number): number =>
      isAhead(time) ? now - Math.max(0, lastReading - time) : time;
    const changes = mergeChanges(this.records.map((records) => records.toCorrectTimes(correct)));
    if (Object.keys(changes).length > 0) {
      await store.set(changes);
      log.warn({}, "bans, unbans or logins were dated in the future, and have been dated back");
    }

    // What monitors were last sent counts from the wrong time.
    if (Math.abs(now - lastReading) > CLOCK_TOLERANCE_MS) banService.invalidate();
  }
}
