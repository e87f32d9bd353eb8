// The `RoundExecutor` of a lone coordinator: it counts all of a round's shards in this process.
import type { RoundTransport } from "../sessions/round-transport.js";
import { LiveRound, undecided } from "./live-round.js";
import type { RoundExecutor, RoundOutput, RoundSpec } from "./round-executor.js";
import { TICK_MS } from "./timeout-tracker.js";

export class LocalExecutor implements RoundExecutor {
  constructor(private readonly transport: RoundTransport) {}

  async execute(spec: RoundSpec): Promise<RoundOutput> {
    if (spec.monitors.length < spec.threshold) return undecided(spec, this.transport);

    let end = (): void => undefined;
    const ended = new Promise<void>((resolve) => (end = resolve));
    const round = new LiveRound(spec, this.transport, end);
    const stopListening = this.transport.listen(round.number, round);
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
