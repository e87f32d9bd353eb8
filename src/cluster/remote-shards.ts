// The leader's record of a round's shards: which are unfinished, which node is counting each, and
// what the finished ones have found. The counting itself is in shard-worker.ts.
import { MessageError } from "../errors.js";
import type { Holdings } from "../kernel/tally.js";
import { stagesOf } from "../protocol/plan.js";
import type { Roster } from "../protocol/roster.js";
import type { Outgoing, Terms } from "../protocol/shard-count.js";
import type { Shards } from "../protocol/shard-queue.js";
import type { ShardAttemptId, ShardResult } from "./peer-messages.js";
import { readHoldings } from "./shard-serialization.js";

/** A frame has one byte for the attempt's number. */
const ATTEMPTS_MAX = 256;

export class RemoteShards implements Shards {
  readonly holdings: Holdings[] = [];
  stage = 0;

  /** This stage's shards that have no result yet, each with its latest attempt, if any. */
  readonly #unfinished = new Map<number, { node: string; attempt: number } | undefined>();

  constructor(
    readonly terms: Terms,
    private readonly roster: Roster,
    private readonly notify: {
      out(node: string, slot: number): void;
      cancel(node: string, run: ShardAttemptId): void;
    },
  ) {
    this.#beginStage();
  }

  /** A round is done only when every shard has a result, or no monitor is left. */
  get done(): boolean {
    return this.stage === stagesOf(this.terms.plan) || this.roster.present().length === 0;
  }

  /** The slots of the monitors that have dropped out of the round. */
  get out(): number[] {
    return this.roster.names.flatMap((_, slot) => (this.roster.isIn(slot) ? [] : slot));
  }

  /** The shards that no living node is counting. */
  unassigned(isAlive: (node: string) => boolean): number[] {
    return [...this.#unfinished].flatMap(([shard, run]) => (run && isAlive(run.node) ? [] : shard));
  }

  isAssigned(shard: number, isAlive: (node: string) => boolean): boolean {
    const run = this.#unfinished.get(shard);
    return run !== undefined && isAlive(run.node);
  }

  /**
   * Assigns a shard to a node, to count from its first trip, and cancels any earlier attempt.
   * Returns the attempt's number, or undefined if the shard is finished or has used all attempts.
   */
  grant(node: string, stage: number, shard: number): number | undefined {
    if (stage !== this.stage || !this.#unfinished.has(shard)) return undefined;
    const attempt = (this.#unfinished.get(shard)?.attempt ?? -1) + 1;
    if (attempt === ATTEMPTS_MAX) return undefined;
    this.#cancel(shard);
    this.#unfinished.set(shard, { node, attempt });
    return attempt;
  }

  /**
   * Monitors answer only a shard's latest attempt, so reports from earlier ones must be ignored.
   */
  isLatest({ stage, shard, attempt }: ShardAttemptId): boolean {
    return stage === this.stage && this.#unfinished.get(shard)?.attempt === attempt;
  }

  /**
   * Records a latest attempt's result. Returns the slots that have sent more than they declared.
   */
  finish(shard: number, { trips, spent, holdings }: ShardResult): [slot: number, reason: string][] {
    const { traffic, allowance } = this.terms;
    trips.forEach((stats, trip) => stats && traffic.addTrip(trip, stats));
    if (holdings) this.holdings.push(readHoldings(holdings));

    const offenders: [number, string][] = [];
    spent.forEach((bySlot, trip) =>
      bySlot?.forEach((events, slot) => {
        try {
          if (events) allowance.spend(slot, trip, events);
        } catch (error) {
          if (!(error instanceof MessageError)) throw error;
          offenders.push([slot, error.message]);
        }
      }),
    );

    this.#unfinished.delete(shard);
    if (this.#unfinished.size === 0) {
      this.stage++;
      if (this.stage < stagesOf(this.terms.plan)) this.#beginStage();
    }
    return offenders;
  }

  cancelAll(): void {
    for (const shard of this.#unfinished.keys()) this.#cancel(shard);
  }

  forget(slot: number): void {
    const nodes = new Set([...this.#unfinished.values()].flatMap((run) => run?.node ?? []));
    for (const node of nodes) this.notify.out(node, slot);
  }

  // The rest of `Shards` has nothing to do here: uploads go to the workers, which also time them.

  waitingFor(): Set<number> {
    return new Set();
  }

  awaits(): boolean {
    return false;
  }

  accept(): void {
    throw new Error("the lead has been given an upload");
  }

  advance(): Outgoing[] {
    return [];
  }

  #beginStage(): void {
    for (let shard = 0; shard < this.terms.plan.shards; shard++)
      this.#unfinished.set(shard, undefined);
  }

  #cancel(shard: number): void {
    const run = this.#unfinished.get(shard);
    if (run)
      this.notify.cancel(run.node, {
        round: this.terms.seal.round,
        stage: this.stage,
        shard,
        attempt: run.attempt,
      });
  }
}
