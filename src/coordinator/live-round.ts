// One round over links that can fail, with a limit to its patience. It has no clock of its own.
import { crc32 } from "node:zlib";
import { MessageError, WidespreadError } from "../errors.js";
import { roomOf } from "../events/window.js";
import { roundDefinitionOf } from "../link/rule.js";
import { type Envelope, RoundCoordinator } from "../protocol/coordinator.js";
import type { Count, Lines, Order, RoundListener } from "./counter.js";

export const NOT_CONNECTED = new WidespreadError("it is not connected");

/** A monitor that answers just in time, trip after trip, is dropped after this many patiences. */
const STRAGGLING_MAX = 2;

export class LiveRound implements RoundListener {
  readonly number: number;

  readonly #side: RoundCoordinator;
  /** The monitors that are still in, with how long each has been silent, and has held the rest up. */
  readonly #present = new Map<string, { silentMs: number; stragglingMs: number }>();

  /** `onEnd` is called once, and `count` may be called from then on. */
  constructor(
    private readonly order: Order,
    private readonly lines: Pick<Lines, "isConnected" | "send">,
    private readonly onEnd: () => void,
  ) {
    const { rule, threshold, monitors, nonce, secret } = order;
    this.number = crc32(nonce);
    this.#side = new RoundCoordinator({
      ...{ ...rule.goal, exact: rule.exact, threshold, monitors, nonce, epoch: secret.epoch },
      // Private monitors have a secret of their own, so in a blind round the commonest one counts.
      secret: rule.exact ? secret.value : undefined,
      definition: roundDefinitionOf(rule),
      largest: roomOf(rule.maxEvents),
    });
  }

  start(): void {
    const { monitors, rule } = this.order;
    for (const monitor of monitors) {
      if (this.lines.isConnected(monitor))
        this.#present.set(monitor, { silentMs: 0, stragglingMs: 0 });
      else this.#side.drop(monitor, NOT_CONNECTED);
    }
    for (const monitor of this.#present.keys()) {
      this.lines.send(monitor, {
        type: "round",
        round: this.number,
        rule: rule.name,
        exact: rule.exact,
      });
    }
    this.#step(() => this.#side.start());
  }

  receive(monitor: string, message: Uint8Array): boolean {
    const clock = this.#present.get(monitor);
    if (!clock) return false;
    try {
      const isUsed = this.#step(() => this.#side.receive(monitor, message));
      clock.silentMs = 0;
      return isUsed;
    } catch (error) {
      if (!(error instanceof MessageError)) throw error;
      if (error.code !== "unexpected") this.leave(monitor, error.message);
      return false;
    }
  }

  leave(monitor: string, reason: string): void {
    if (this.#present.delete(monitor))
      this.#step(() => this.#side.drop(monitor, new WidespreadError(reason)));
  }

  /** Tells it that time has passed. */
  tick(ms: number): void {
    const { patienceMs } = this.order;
    const waiting = this.#side.waitingFor;
    const areFew = 2 * waiting.length <= this.#present.size;
    for (const monitor of waiting) {
      const clock = this.#present.get(monitor);
      if (!clock) continue;

      clock.silentMs += ms;
      if (areFew) clock.stragglingMs += ms;
      if (clock.silentMs > patienceMs) this.leave(monitor, "it did not answer in time");
      else if (clock.stragglingMs > STRAGGLING_MAX * patienceMs)
        this.leave(monitor, "it was too slow");
    }
  }

  /** Throws if no plan met the rule. */
  count(): Count {
    return { ...this.#side.summary(), holdings: this.#side.holdings() };
  }

  /** Returns false if the round had ended already. */
  #step(advance: () => Envelope[]): boolean {
    const isDone = (): boolean => this.#side.done;
    if (isDone()) return false;
    try {
      for (const { to, message } of advance()) this.lines.send(to, message);
    } catch (error) {
      // An error that ends the round is kept for `count`.
      if (!isDone()) throw error;
    }
    if (isDone()) this.onEnd();
    return true;
  }
}
