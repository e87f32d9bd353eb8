// One round over links that can fail, with a limit to its patience. It has no clock of its own.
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

/** The count of a round for which so few are enrolled that nobody need be asked. */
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

  /** `onEnd` is called once, and `count` may be called from then on. */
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
      // Private monitors have a secret of their own, so in a blind round the commonest one counts.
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

  /** Tells it that time has passed. */
  tick(ms: number): void {
    for (const late of this.#participants.tick(ms, this.#protocol.waitingFor)) this.leave(...late);
  }

  /** Tells it that its delegate has news. */
  proceed(): void {
    this.#step(() => this.#protocol.proceed());
  }

  /** Throws if no plan met the rule. */
  output(): RoundOutput {
    return { ...this.#protocol.summary(), holdings: this.#protocol.holdings() };
  }

  /** Returns false if the round had ended already. */
  #step(advance: () => Envelope[]): boolean {
    const isDone = (): boolean => this.#protocol.done;
    if (isDone()) return false;
    try {
      for (const { to, message } of advance()) this.transport.send(to, message);
    } catch (error) {
      // An error that ends the round is kept for `count`.
      if (!isDone()) throw error;
    }
    if (isDone()) this.onEnd();
    return true;
  }
}
