// Counts all of a round's shards in this process.
import type { Count, Counter, Lines, Order } from "./counter.js";
import { LiveRound, NOT_CONNECTED } from "./live-round.js";

const TICK_MS = 250;

export class LocalCounter implements Counter {
  constructor(private readonly lines: Lines) {}

  async count(order: Order): Promise<Count> {
    if (order.monitors.length < order.threshold) return this.#undecided(order);

    let end = (): void => undefined;
    const ended = new Promise<void>((resolve) => (end = resolve));
    const round = new LiveRound(order, this.lines, end);
    const stopListening = this.lines.listen(round.number, round);
    // Ticks are counted, not timed, so that monitors are not blamed while this process is busy.
    const timer = setInterval(() => round.tick(TICK_MS), TICK_MS);
    try {
      round.start();
      await ended;
      return round.count();
    } finally {
      clearInterval(timer);
      stopListening();
    }
  }

  /** So few are enrolled that nobody need be asked. */
  #undecided({ monitors }: Order): Count {
    const missing = monitors
      .filter((monitor) => !this.lines.isConnected(monitor))
      .map((monitor) => ({ monitor, reason: NOT_CONNECTED }));
    return { outcome: "undecided", missing, incomplete: [], stats: undefined, holdings: [] };
  }
}
