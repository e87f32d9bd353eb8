// A monitor's part in the rounds on one link. It has no socket or clock of its own.
import { MessageError, WidespreadError } from "../../errors.js";
import { type EventSet, discardSet } from "../../events/event-set.js";
import type { ToCoordinator, ToMonitor } from "../../fleet/messages.js";
import { type MonitorRule, type Rule, roundDefinitionOf, thresholdOf } from "../../fleet/rule.js";
import type { HashKey, Strings } from "../../kernel/strings.js";
import { kindOf, roundOf } from "../../protocol/frames.js";
import type { Secret } from "../../protocol/keys.js";
import { RoundMonitor } from "../../protocol/monitor.js";
import type { Outcome } from "../../protocol/outcome.js";

/** What a round needs of a rule's watch. */
export interface RoundInput {
  readonly rule: MonitorRule;
  catchUp(): Promise<void>;
  isIncomplete(): boolean;
  freeze(key: HashKey): EventSet;
  settle(passed: readonly Strings[], outcome: Outcome): void;
}

export interface RoundHost {
  /** The rules of a private monitor. */
  readonly pinned?: readonly Rule[];
  readonly secret: (epoch: number) => Secret;
  readonly inputOf: (rule: string) => RoundInput | undefined;
  readonly send: (message: Uint8Array | ToCoordinator) => void;
  /** Hears how each round that was joined has ended for this monitor. */
  readonly ended: (rule: string, failure?: Error) => void;
}

interface ActiveRound {
  readonly input: RoundInput;
  side?: RoundMonitor;
  set?: EventSet;
  /** What has come while the monitor catches up: the opening, and perhaps a dismissal. */
  readonly early: Uint8Array[];
}

export class RoundParticipant {
  /** By the round's number; one for each rule at most. */
  readonly #activeRounds = new Map<number, ActiveRound>();

  constructor(private readonly host: RoundHost) {}

  announce({ round, rule, exact }: Extract<ToMonitor, { type: "round" }>): void {
    if (this.#activeRounds.has(round)) return;
    for (const [number, active] of this.#activeRounds)
      if (active.input.rule.name === rule) this.#forget(number);

    const input = this.host.inputOf(rule);
    if (exact && this.host.pinned)
      this.#leave(round, "the monitor is private, and the rule is exact");
    else if (!input) this.#leave(round, "the monitor is private, and has not pinned this rule");
    else this.#activeRounds.set(round, { input, early: [] });
  }

  async receive(message: Uint8Array): Promise<void> {
    const round = roundOf(message);
    const active = this.#activeRounds.get(round);
    if (!active) return;
    if (active.side) {
      this.#advance(round, active.side, message);
      return;
    }

    const isRepeat = active.early.some((other) => kindOf(other) === kindOf(message));
    if (isRepeat || active.early.push(message) > 1) return;

    const { input } = active;
    await input.catchUp();
    if (this.#activeRounds.get(round) !== active) return;

    const side = (active.side = new RoundMonitor({
      freeze: (key) => (active.set = input.freeze(key)),
      definition: roundDefinitionOf(input.rule),
      secret: this.host.secret,
      private: this.host.pinned !== undefined,
      incomplete: input.isIncomplete(),
    }));
    for (const held of active.early.splice(0)) this.#advance(round, side, held);
  }

  /** The link is gone, and the coordinator has dropped this monitor from all rounds. */
  abandon(): void {
    for (const round of this.#activeRounds.keys()) this.#forget(round);
  }

  #advance(round: number, side: RoundMonitor, message: Uint8Array): void {
    const input = this.#activeRounds.get(round)?.input;
    if (!input) return;
    try {
      for (const reply of side.receive(message)) this.host.send(reply);
      this.#checkPlan(input.rule.name, side);
    } catch (error) {
      if (!(error instanceof WidespreadError)) throw error;
      if (error instanceof MessageError && error.code === "unexpected" && !side.hasFailed) return;
      this.#leave(round, error.message);
      this.host.ended(input.rule.name, error);
    }
    if (side.outcome === undefined) return;

    input.settle(side.passed(), side.outcome);
    this.#forget(round);
    this.host.ended(input.rule.name);
  }

  #checkPlan(rule: string, { plan }: RoundMonitor): void {
    const pinned = this.host.pinned?.find(({ name }) => name === rule);
    if (plan && pinned && plan.threshold < thresholdOf(pinned, 0)) {
      throw new WidespreadError(
        "the round's threshold is below the one that the monitor has pinned",
      );
    }
  }

  #leave(round: number, reason: string): void {
    this.#forget(round);
    this.host.send({ type: "leave", round, reason });
  }

  #forget(round: number): void {
    const active = this.#activeRounds.get(round);
    active?.side?.abandon();
    if (active?.set) discardSet(active.set);
    this.#activeRounds.delete(round);
  }
}
