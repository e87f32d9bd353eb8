// Runs the protocol's coordinator for one round over real connections, and drops monitors that
// disconnect, misbehave or time out. It has no timer: the caller drives it with `tick`.
import { crc32 } from "node:zlib";
import { MessageError, WidespreadError } from "../../errors.js";
import { roomOf } from "../../events/window.js";
import { roundDefinitionOf } from "../../fleet/rule.js";
import {
  type CoordinatorOptions,
  type Envelope,
  RoundCoordinator,
} from "../../protocol/coordinator.js";
import {
  NOT_CONNECTED,
  type RoundListener,
  type RoundTransport,
} from "../sessions/round-transport.js";
import type { RoundOutput, RoundSpec } from "./round-executor.js";
import { TimeoutTracker } from "./timeout-tracker.js";

/**
 * The output of a round that is not run, because fewer monitors are enrolled than the threshold.
 */
export function undecided(
  { monitors }: RoundSpec,
  transport: Pick<RoundTransport, "isConnected">,
): RoundOutput {
  const missing = monitors
    .filter((monitor) => !transport.isConnected(monitor))
    .map((monitor) => ({ monitor, reason: NOT_CONNECTED }));
  return { outcome: "undecided", missing, incomplete: [], stats: undefined, holdings: [] };
}

export class LiveRound implements RoundListener {
  readonly number: number;

  readonly #protocol: RoundCoordinator;
  readonly #participants: TimeoutTracker<string>;

  /**
   * `onEnd` is called once, when the round ends. `output` may be called from then on. With a
   * `delegate`, the shards are counted elsewhere.
   */
  constructor(
    private readonly spec: RoundSpec,
    private readonly transport: Pick<RoundTransport, "isConnected" | "send">,
    private readonly onEnd: () => void,
    delegate?: CoordinatorOptions["delegate"],
  ) {
    const { rule, threshold, monitors, nonce, secret } = spec;
    this.number = crc32(nonce);
    this.#protocol = new RoundCoordinator({
      ...rule.goal,
      exact: rule.exact,
      threshold,
      monitors,
      nonce,
      epoch: secret.epoch,
      // Private monitors have their own secret, so a blind round goes by the key that most monitors
      // have and not by the fleet's.
      secret: rule.exact ? secret.value : undefined,
      definition: roundDefinitionOf(rule),
      largest: roomOf(rule.maxEvents),
      delegate,
    });
    const connected = monitors.filter((monitor) => transport.isConnected(monitor));
    this.#participants = new TimeoutTracker(connected, spec.patienceMs);
  }

  start(): void {
    const { monitors, rule } = this.spec;
    for (const monitor of monitors)
      if (!this.#participants.has(monitor)) this.#protocol.drop(monitor, NOT_CONNECTED);
    for (const monitor of this.#participants.monitors) {
      this.transport.send(monitor, {
        type: "round",
        round: this.number,
        rule: rule.name,
        exact: rule.exact,
      });
    }
    this.#step(() => this.#protocol.start());
  }

  receive(monitor: string, message: Uint8Array): boolean {
    if (!this.#participants.has(monitor)) return false;
    try {
      const isUsed = this.#step(() => this.#protocol.receive(monitor, message));
      this.#participants.markHeard(monitor);
      return isUsed;
    } catch (error) {
      if (!(error instanceof MessageError)) throw error;
      if (error.code !== "unexpected") this.leave(monitor, error.message);
      return false;
    }
  }

  leave(monitor: string, reason: string): void {
    if (this.#participants.remove(monitor))
      this.#step(() => this.#protocol.drop(monitor, new WidespreadError(reason)));
  }

  /** Advances the round's clock by `ms`, and drops the monitors that have timed out. */
  tick(ms: number): void {
    for (const late of this.#participants.tick(ms, this.#protocol.waitingFor)) this.leave(...late);
  }

  /** Continues the round after the delegate has made progress. */
  proceed(): void {
    this.#step(() => this.#protocol.proceed());
  }

  /** Returns the round's result. Throws if no plan could meet the rule's goal. */
  output(): RoundOutput {
    return { ...this.#protocol.summary(), holdings: this.#protocol.holdings() };
  }

  /** Advances the protocol and sends its messages. Returns false if the round had already ended. */
  #step(advance: () => Envelope[]): boolean {
    const isDone = (): boolean => this.#protocol.done;
    if (isDone()) return false;
    try {
      for (const { to, message } of advance()) this.transport.send(to, message);
    } catch (error) {
      // If the error ended the round, `output` throws it later.
      if (!isDone()) throw error;
    }
    if (isDone()) this.onEnd();
    return true;
  }
}
