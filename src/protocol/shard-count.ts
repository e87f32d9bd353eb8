import { Arena } from "../kernel/scratch.js";
import type { HashKey } from "../kernel/strings.js";
import type { Holdings } from "../kernel/tally.js";
import type { Allowance } from "./allowance.js";
import type { SetSize } from "./fleet.js";
import { type Frame, type Kind, Parts, type Seal, type Step, writeFrames } from "./frames.js";
import { type Plan, filterTrips, isDense } from "./plan.js";
import type { Traffic } from "./stats.js";
import { DenseCount } from "./trips/dense.js";
import { NameCount } from "./trips/names.js";
import { SparseCount } from "./trips/sparse.js";
import type { TripCount } from "./trips/trip.js";

/** All that it takes to count any shard of a planned round. */
export interface Terms {
  readonly plan: Plan;
  readonly seal: Seal;
  /** The key under which names are grouped. */
  readonly tallyKey: HashKey;
  readonly allowance: Allowance;
  readonly traffic: Traffic;
}

/** A message for the monitor in a slot. */
export interface Outgoing {
  readonly slot: number;
  readonly message: Uint8Array;
}

/** The coordinator's side of one shard. It needs nothing from any other shard. */
export class ShardCount {
  /** What the shard found, if it ended with names. */
  holdings: Holdings | undefined;

  readonly #arena = new Arena();
  #step: Step;
  #count: TripCount;
  readonly #shareOf: (slot: number) => SetSize;
  readonly #waiting = new Map<number, Parts>();
  readonly #heard = new Set<number>();

  constructor(
    private readonly terms: Terms,
    first: Step,
  ) {
    this.#step = first;
    this.#count = firstCount(this.#arena, terms, first);
    this.#shareOf = terms.allowance.sharesOf(first.shard);
  }

  get done(): boolean {
    return this.#waiting.size === 0;
  }

  get waitingFor(): Iterable<number> {
    return this.#waiting.keys();
  }

  /** Asks the monitors in these slots for their first uploads. */
  start(slots: readonly number[]): Outgoing[] {
    this.#await(slots);
    return slots.flatMap((slot) => this.#send("start", slot, new Uint8Array(0)));
  }

  awaits(frame: Frame): boolean {
    return this.#waiting.get(frame.slot)?.isNext(frame) ?? false;
  }

  /** Takes an upload that this shard `awaits`. Throws if the sender has to be put out for it. */
  accept(frame: Frame): void {
    const { slot, trip } = frame;
    const body = this.#waiting.get(slot)?.add(frame);
    if (!body) return;

    this.terms.allowance.spend(slot, trip, this.#count.accept(slot, body, this.#shareOf(slot)));
    this.#waiting.delete(slot);
    this.#heard.add(slot);
  }

  /** Goes on without a monitor. Its votes in the trips that are over stay counted. */
  forget(slot: number): void {
    this.#waiting.delete(slot);
    this.#heard.delete(slot);
  }

  /** Counts the trip and replies, if every upload is in. */
  advance(): Outgoing[] {
    const outgoing = this.#waiting.size === 0 && this.#heard.size > 0 ? this.#conclude() : [];
    if (this.done) this.#arena.release();
    return outgoing;
  }

  /** Frees what it holds, before its end. */
  abandon(): void {
    this.#arena.release();
  }

  #conclude(): Outgoing[] {
    const slots = [...this.#heard].sort((a, b) => a - b);
    const { replies, next, holdings } = this.#count.conclude(slots);
    const outgoing = slots.flatMap((slot, i) => this.#send("reply", slot, replies[i].body));
    this.terms.traffic.addReplies(this.#step.trip, replies);
    this.holdings = holdings;
    this.#heard.clear();

    if (next) {
      this.#step = { ...this.#step, trip: this.#step.trip + 1 };
      this.#count = next;
      this.#await(slots.filter((_, i) => replies[i].kept > 0));
    }
    return outgoing;
  }

  #await(slots: readonly number[]): void {
    for (const slot of slots) {
      const bytesMax = this.#count.uploadBytesMax(this.#shareOf(slot));
      this.#waiting.set(slot, new Parts(this.#step, bytesMax));
    }
  }

  #send(kind: Kind, slot: number, body: Uint8Array): Outgoing[] {
    const { seal, traffic } = this.terms;
    return writeFrames(seal, { ...this.#step, kind, slot }, body).map((message) => {
      traffic.ofTrip(this.#step.trip).bytesDown += message.length;
      return { slot, message };
    });
  }
}

function firstCount(arena: Arena, { plan, tallyKey }: Terms, { shard, trip }: Step): TripCount {
  const names = new NameCount(plan.threshold, tallyKey);
  if (trip === filterTrips(plan)) return names;
  if (isDense(plan.scheme)) return new DenseCount(plan, shard);
  return new SparseCount(arena, plan, shard, plan.exact ? names : undefined);
}
