// Takes a monitor's windows through the rounds that the coordinator announces. It has no socket or
// clock of its own, so a test can run it on a simulated network.
import { MessageError, WidespreadError } from "../../errors.js";
import { type EventSet, discardSet } from "../../events/event-set.js";
import type { ToCoordinator, ToMonitor } from "../../fleet/messages.js";
import { type MonitorRule, type Rule, roundDefinitionOf, thresholdOf } from "../../fleet/rule.js";
import type { HashKey, Strings } from "../../kernel/strings.js";
import { kindOf, roundOf } from "../../protocol/frames.js";
import type { Secret } from "../../protocol/keys.js";
import { RoundMonitor } from "../../protocol/monitor.js";
import type { Outcome } from "../../protocol/outcome.js";

/** What a round needs of a rule's state. `RuleState` documents the methods. */
export interface RoundInput {
  readonly rule: MonitorRule;
  catchUp(): Promise<void>;
  isIncomplete(): boolean;
  freeze(key: HashKey): EventSet;
  applyRound(found: readonly Strings[], outcome: Outcome): void;
}

/** What rounds need of the monitor around them. */
export interface RoundHost {
  /** The rules that a private monitor has fixed for itself. It leaves any other round. */
  readonly pinned?: readonly Rule[];
  readonly secret: (epoch: number) => Secret;
  readonly inputOf: (rule: string) => RoundInput | undefined;
  readonly send: (message: Uint8Array | ToCoordinator) => void;
  /** Called when a round that this monitor has joined is over for it, whatever the outcome. */
  readonly ended: (rule: string) => void;
}

interface ActiveRound {
  readonly input: RoundInput;
  side?: RoundMonitor;
  set?: EventSet;
  /** The messages that come while the monitor catches up: the round's opening, and perhaps its end. */
  readonly earlyMessages: Uint8Array[];
}

export class RoundParticipant {
  /** By the round's number. Each rule has one at most. */
  readonly #activeRounds = new Map<number, ActiveRound>();
  /** Why this monitor had to leave a rule's last round. It is forgotten when the rule changes. */
  readonly #failures = new Map<string, { rule: MonitorRule; message: string }>();

  constructor(private readonly host: RoundHost) {}

  problems(): string[] {
    return [...this.#failures]
      .filter(
        ([name, { rule }]) =>
          JSON.stringify(this.host.inputOf(name)?.rule) === JSON.stringify(rule),
      )
      .map(([name, { message }]) => `put out of a round of ${name}: ${message}`);
  }

  announce({ round, rule, exact }: Extract<ToMonitor, { type: "round" }>): void {
    if (this.#activeRounds.has(round)) return;
    for (const [number, active] of this.#activeRounds)
      if (active.input.rule.name === rule) this.#discard(number);

    const input = this.host.inputOf(rule);
    if (exact && this.host.pinned)
      this.#leave(round, "the monitor is private, and the rule is exact");
    else if (!input) this.#leave(round, "the monitor is private, and has not pinned this rule");
    else this.#activeRounds.set(round, { input, earlyMessages: [] });
  }

  async receive(message: Uint8Array): Promise<void> {
    const round = roundOf(message);
    const active = this.#activeRounds.get(round);
    if (!active) return;
    if (active.side) {
      this.#advance(round, active.side, message);
      return;
    }

    const isRepeat = active.earlyMessages.some((other) => kindOf(other) === kindOf(message));
    if (isRepeat || active.earlyMessages.push(message) > 1) return;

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
    for (const held of active.earlyMessages.splice(0)) this.#advance(round, side, held);
  }

  /** Call it when the link is lost, since the coordinator then drops this monitor from all rounds. */
  abandon(): void {
    for (const round of this.#activeRounds.keys()) this.#discard(round);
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
      this.#failures.set(input.rule.name, { rule: input.rule, message: error.message });
      this.host.ended(input.rule.name);
    }
    if (side.outcome === undefined) return;

    input.applyRound(side.passed(), side.outcome);
    this.#discard(round);
    this.#failures.delete(input.rule.name);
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
    this.#discard(round);
    this.host.send({ type: "leave", round, reason });
  }

  #discard(round: number): void {
    const active = this.#activeRounds.get(round);
    active?.side?.abandon();
    if (active?.set) discardSet(active.set);
    this.#activeRounds.delete(round);
  }
}
