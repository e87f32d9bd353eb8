// A fake clock for many processes in one. Timers run one at a time, in order, and all promises settle
// in between. So each timer belongs to the process whose timer made it, and dies with that process.
import { syncBuiltinESMExports } from "node:module";
import timers from "node:timers/promises";

const START_MS = Date.UTC(2026, 0, 1);

const settlePromises = () => new Promise((resolve) => process.nextTick(resolve));

export class Clock {
  now = 0;
  /** The process that is running. Its timers stop once its `isDead` is set. */
  process = {};

  /** The latest first. */
  #timers = [];

  after(ms, run, process = this.process) {
    const timer = { run, process, isCancelled: false, unref: () => timer, ref: () => timer };
    this.#insert(timer, ms);
    return timer;
  }

  async advance(ms) {
    const end = this.now + ms;
    const caller = this.process;
    while (this.#timers.at(-1)?.at <= end) {
      const timer = this.#timers.pop();
      if (timer.isCancelled || timer.process.isDead) continue;

      this.now = timer.at;
      this.process = timer.process;
      if (timer.everyMs) this.#insert(timer, timer.everyMs);
      timer.run();
      await settlePromises();
    }
    this.now = end;
    this.process = caller;
  }

  /** Replaces Node's timers and clocks. Returns the function that restores them. */
  install() {
    const cancel = (timer) => timer && (timer.isCancelled = true);
    const pause = (ms, value, { signal } = {}) =>
      new Promise((resolve, reject) => {
        if (signal?.aborted) return reject(signal.reason);
        const abort = () => reject(signal.reason);
        signal?.addEventListener("abort", abort);
        this.after(ms, () => {
          signal?.removeEventListener("abort", abort);
          resolve(value);
        });
      });
    const timeout = (ms) => {
      const controller = new AbortController();
      this.after(ms, () => controller.abort("timeout"));
      return controller.signal;
    };

    const restore = replace([
      [globalThis, "setTimeout", (run, ms) => this.after(ms, run)],
      [globalThis, "setImmediate", (run) => this.after(0, run)],
      [globalThis, "setInterval", (run, ms) => Object.assign(this.after(ms, run), { everyMs: ms })],
      [globalThis, "clearTimeout", cancel],
      [globalThis, "clearInterval", cancel],
      [timers, "setTimeout", pause],
      [timers, "setImmediate", (value) => pause(0, value)],
      [AbortSignal, "timeout", timeout],
      [Date, "now", () => START_MS + this.now],
      [performance, "now", () => this.now],
    ]);
    return restore;
  }

  #insert(timer, ms) {
    timer.at = this.now + ms;
    let index = this.#timers.length;
    while (index > 0 && this.#timers[index - 1].at <= timer.at) index--;
    this.#timers.splice(index, 0, timer);
  }
}

/** Sets properties, also of Node's own modules. Returns the function that restores them. */
export function replace(replacements) {
  const originals = replacements.map(([object, name]) => [object, name, object[name]]);
  const apply = (list) => {
    for (const [object, name, value] of list) object[name] = value;
    syncBuiltinESMExports();
  };
  apply(replacements);
  return () => apply(originals);
}
