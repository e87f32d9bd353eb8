// Counts all of a round's shards in this process.
import type { Lines } from "../sessions/round-transport.js";
import { LiveRound, undecided } from "./live-round.js";
import type { RoundExecutor, RoundOutput, RoundSpec } from "./round-executor.js";
import { TICK_MS } from "./timeout-tracker.js";

export class LocalExecutor implements RoundExecutor {
  constructor(private readonly lines: Lines) {}

  async execute(spec: RoundSpec): Promise<RoundOutput> {
    if (spec.monitors.length < spec.threshold) return undecided(spec, this.lines);

    let end = (): void => undefined;
    const ended = new Promise<void>((resolve) => (end = resolve));
    const round = new LiveRound(spec, this.lines, end);
    const stopListening = this.lines.listen(round.number, round);
    const timer = setInterval(() => round.tick(TICK_MS), TICK_MS);
    try {
      round.start();
      await ended;
      return round.output();
    } finally {
      clearInterval(timer);
      stopListening();
    }
  }
}
