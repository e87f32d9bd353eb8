// Decides when a monitor has kept a round waiting for too long. It has no timer: the caller drives
// it with `tick`.

/**
 * Each tick counts as this long even if it is late, so that a busy coordinator does not time
 * monitors out.
 */
export const TICK_MS = 250;

/**
 * A monitor could delay a round by answering just in time on every trip. So it is also dropped once
 * it has been a straggler for this many times `patienceMs` in all.
 */
const STRAGGLING_MAX = 2;

export class TimeoutTracker<Monitor> {
  /**
   * For each monitor still in the round: the time since its last message, and its total time as a
   * straggler, that is, while the round was waiting for it and for at most half of the monitors.
   */
  readonly #clocks = new Map<Monitor, { silentMs: number; stragglingMs: number }>();

  constructor(
    monitors: Iterable<Monitor>,
    private readonly patienceMs: number,
  ) {
    for (const monitor of monitors) this.#clocks.set(monitor, { silentMs: 0, stragglingMs: 0 });
  }

  get monitors(): Monitor[] {
    return [...this.#clocks.keys()];
  }

  has(monitor: Monitor): boolean {
    return this.#clocks.has(monitor);
  }

  markHeard(monitor: Monitor): void {
    const clock = this.#clocks.get(monitor);
    if (clock) clock.silentMs = 0;
  }

  /** Returns whether the monitor was still in the round. */
  remove(monitor: Monitor): boolean {
    return this.#clocks.delete(monitor);
  }

  /**
   * Adds `ms` to the clocks of the `waiting` monitors. Returns those to drop, each with the reason.
   */
  tick(ms: number, waiting: readonly Monitor[]): [Monitor, string][] {
    const areStragglers = 2 * waiting.length <= this.#clocks.size;
    return waiting.flatMap((monitor): [Monitor, string][] => {
      const clock = this.#clocks.get(monitor);
      if (!clock) return [];

      clock.silentMs += ms;
      if (areStragglers) clock.stragglingMs += ms;
      if (clock.silentMs > this.patienceMs) return [[monitor, "it did not answer in time"]];
      return clock.stragglingMs > STRAGGLING_MAX * this.patienceMs
        ? [[monitor, "it was too slow"]]
        : [];
    });
  }
}
