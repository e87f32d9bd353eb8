import type { Holdings } from "../kernel/tally.js";
import type { Frame } from "./frames.js";
import { stagesOf } from "./plan.js";
import type { Roster } from "./roster.js";
import { type Outgoing, ShardCount, type Terms } from "./shard-count.js";

/** Hands out the shards of a one-stage round to those who count them, each one once. */
export interface ShardSource {
  /** The number of a shard that nobody has yet, or `shards` or more if none is left. */
  claim(shards: number): number;
}

/** All the shards of a planned round, wherever they are counted. */
export interface Shards {
  readonly terms: Terms;
  readonly holdings: readonly Holdings[];
  readonly done: boolean;
  waitingFor(): Set<number>;
  awaits(frame: Frame): boolean;
  accept(frame: Frame): void;
  forget(slot: number): void;
  advance(): Outgoing[];
}

/** Enough to keep a network busy while a shard is counted, and few enough to bound memory. */
const OPEN_SHARDS = 4;

/** Works through a round's shards, a few at a time. */
export class ShardQueue implements Shards {
  readonly holdings: Holdings[] = [];

  readonly #open = new Map<number, ShardCount>();
  #stage = 0;
  #next = 0;
  #isDrained = false;

  constructor(
    readonly terms: Terms,
    private readonly roster: Roster,
    private readonly source?: ShardSource,
  ) {}

  get done(): boolean {
    return this.#stage === stagesOf(this.terms.plan);
  }

  waitingFor(): Set<number> {
    return new Set([...this.#open.values()].flatMap((count) => [...count.waitingFor]));
  }

  awaits(frame: Frame): boolean {
    return this.#open.get(frame.shard)?.awaits(frame) ?? false;
  }

  accept(frame: Frame): void {
    this.#open.get(frame.shard)?.accept(frame);
  }

  forget(slot: number): void {
    for (const count of this.#open.values()) count.forget(slot);
  }

  /** Concludes the trips whose uploads are all in, and starts shards in place of those that end. */
  advance(): Outgoing[] {
    const batches: Outgoing[][] = [];
    for (const [shard, count] of this.#open) {
      batches.push(count.advance());
      if (!count.done) continue;

      if (count.holdings) this.holdings.push(count.holdings);
      this.#open.delete(shard);
    }

    // Whoever shares shards with others takes one at a time, so that they finish together.
    const openMax = this.source ? 1 : OPEN_SHARDS;
    while (!this.done && this.#open.size < openMax) {
      if (!this.#isDrained) batches.push(this.#startNext());
      else if (this.#open.size === 0) this.#beginNextStage();
      else break;
    }
    return batches.flat();
  }

  #startNext(): Outgoing[] {
    const { shards } = this.terms.plan;
    const shard = this.source?.claim(shards) ?? this.#next++;
    const slots = this.roster.present();
    this.#isDrained = shard >= shards || slots.length === 0;
    if (this.#isDrained) return [];

    const count = new ShardCount(this.terms, { attempt: 0, shard, trip: this.#stage });
    this.#open.set(shard, count);
    return count.start(slots);
  }

  #beginNextStage(): void {
    this.#stage++;
    this.#next = 0;
    this.#isDrained = false;
  }
}
