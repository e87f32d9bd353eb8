// How long the monitors of a round may keep it waiting. It has no clock of its own.

/** Ticks are counted, not timed, so that monitors are not blamed while this process is busy. */
export const TICK_MS = 250;

/** A monitor that answers just in time, trip after trip, is dropped after this many patiences. */
const STRAGGLING_MAX = 2;

export class TimeoutTracker<Monitor> {
  /** The monitors that are still in, with how long each has been silent, and has held the rest up. */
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

  /** Returns whether it was still in. */
  remove(monitor: Monitor): boolean {
    return this.#clocks.delete(monitor);
  }

  /** Tells it that time has passed. Returns those that are to be dropped, each with the reason. */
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
