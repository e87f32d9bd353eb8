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
export interface Player {
  readonly rule: MonitorRule;
  catchUp(): Promise<void>;
  isIncomplete(): boolean;
  freeze(key: HashKey): EventSet;
  settle(passed: readonly Strings[], outcome: Outcome): void;
}

export interface Seat {
  /** The rules of a private monitor. */
  readonly pinned?: readonly Rule[];
  readonly secret: (epoch: number) => Secret;
  readonly playerOf: (rule: string) => Player | undefined;
  readonly send: (message: Uint8Array | ToCoordinator) => void;
  /** Hears how each round that was joined has ended for this monitor. */
  readonly ended: (rule: string, failure?: Error) => void;
}

interface Game {
  readonly player: Player;
  side?: RoundMonitor;
  set?: EventSet;
  /** What has come while the monitor catches up: the opening, and perhaps a dismissal. */
  readonly early: Uint8Array[];
}

export class Rounds {
  /** By the round's number; one for each rule at most. */
  readonly #games = new Map<number, Game>();

  constructor(private readonly seat: Seat) {}

  announce({ round, rule, exact }: Extract<ToMonitor, { type: "round" }>): void {
    if (this.#games.has(round)) return;
    for (const [number, game] of this.#games)
      if (game.player.rule.name === rule) this.#forget(number);

    const player = this.seat.playerOf(rule);
    if (exact && this.seat.pinned)
      this.#leave(round, "the monitor is private, and the rule is exact");
    else if (!player) this.#leave(round, "the monitor is private, and has not pinned this rule");
    else this.#games.set(round, { player, early: [] });
  }

  async receive(message: Uint8Array): Promise<void> {
    const round = roundOf(message);
    const game = this.#games.get(round);
    if (!game) return;
    if (game.side) {
      this.#play(round, game.side, message);
      return;
    }

    const isRepeat = game.early.some((other) => kindOf(other) === kindOf(message));
    if (isRepeat || game.early.push(message) > 1) return;

    const { player } = game;
    await player.catchUp();
    if (this.#games.get(round) !== game) return;

    const side = (game.side = new RoundMonitor({
      freeze: (key) => (game.set = player.freeze(key)),
      definition: roundDefinitionOf(player.rule),
      secret: this.seat.secret,
      private: this.seat.pinned !== undefined,
      incomplete: player.isIncomplete(),
    }));
    for (const held of game.early.splice(0)) this.#play(round, side, held);
  }

  /** The link is gone, and the coordinator has dropped this monitor from all rounds. */
  abandon(): void {
    for (const round of this.#games.keys()) this.#forget(round);
  }

  #play(round: number, side: RoundMonitor, message: Uint8Array): void {
    const player = this.#games.get(round)?.player;
    if (!player) return;
    try {
      for (const reply of side.receive(message)) this.seat.send(reply);
      this.#checkPlan(player.rule.name, side);
    } catch (error) {
      if (!(error instanceof WidespreadError)) throw error;
      if (error instanceof MessageError && error.code === "unexpected" && !side.hasFailed) return;
      this.#leave(round, error.message);
      this.seat.ended(player.rule.name, error);
    }
    if (side.outcome === undefined) return;

    player.settle(side.passed(), side.outcome);
    this.#forget(round);
    this.seat.ended(player.rule.name);
  }

  #checkPlan(rule: string, { plan }: RoundMonitor): void {
    const pinned = this.seat.pinned?.find(({ name }) => name === rule);
    if (plan && pinned && plan.threshold < thresholdOf(pinned, 0)) {
      throw new WidespreadError(
        "the round's threshold is below the one that the monitor has pinned",
      );
    }
  }

  #leave(round: number, reason: string): void {
    this.#forget(round);
    this.seat.send({ type: "leave", round, reason });
  }

  #forget(round: number): void {
    const game = this.#games.get(round);
    game?.side?.abandon();
    if (game?.set) discardSet(game.set);
    this.#games.delete(round);
  }
}
