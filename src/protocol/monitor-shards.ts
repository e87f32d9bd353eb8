import { type EventSet, sliceByHash } from "../events/event-set.js";
import type { Strings } from "../kernel/strings.js";
import { type Frame, Parts, type Seal, type Step, writeFrames } from "./frames.js";
import { type Plan, hashesOfShard, isDense, stagesOf } from "./plan.js";
import { DenseSender } from "./trips/dense.js";
import { sendNames } from "./trips/names.js";
import { sendSparse } from "./trips/sparse.js";
import type { Conversation, Upload } from "./trips/trip.js";

/** The latest run of one shard in one stage. */
interface Run {
  readonly stage: number;
  readonly attempt: number;
  readonly conversation: Conversation<Strings | undefined>;
  /** The reply that is due. There is none once the run has finished. */
  reply?: Parts;
  passed?: Strings;
}

/** A monitor's progress through the shards of a planned round. */
export class MonitorShards {
  /** For each stage, the runs by shard. */
  readonly #stages: Map<number, Run>[];
  readonly #finished: number[];
  readonly #dense: DenseSender | undefined;

  constructor(
    private readonly set: EventSet,
    readonly plan: Plan,
    readonly seal: Seal,
    private readonly slot: number,
  ) {
    this.#stages = Array.from({ length: stagesOf(plan) }, () => new Map<number, Run>());
    this.#finished = this.#stages.map(() => 0);
    this.#dense = isDense(plan.scheme) ? new DenseSender(set, plan) : undefined;
  }

  get isFinished(): boolean {
    return this.#finished.every((count) => count === this.plan.shards);
  }

  /** The events that passed, in each shard that has been finished. */
  passed(): Strings[] {
    const runs = [...this.#stages[this.#stages.length - 1]];
    return runs.flatMap(([shard, run]) =>
      run.reply ? [] : (run.passed ?? this.#dense?.lookUp(shard) ?? []),
    );
  }

  /** A shard may be started again by a later attempt, as when the node that counted it has died. */
  mayStart({ shard, trip: stage, attempt }: Step): boolean {
    if (shard >= this.plan.shards || stage >= this.#stages.length) return false;
    if (stage > 0 && this.#finished[stage - 1] < this.plan.shards) return false;
    return attempt > (this.#stages[stage].get(shard)?.attempt ?? -1);
  }

  start(step: Step): Uint8Array[] {
    const { shard, trip: stage, attempt } = step;
    const earlier = this.#stages[stage].get(shard);
    if (earlier && !earlier.reply) this.#finished[stage]--;
    earlier?.conversation.return(undefined);

    const run = { stage, attempt, conversation: this.#converse(shard, stage) };
    this.#stages[stage].set(shard, run);
    return this.#advance(run, step, run.conversation.next());
  }

  awaits(frame: Frame): boolean {
    return this.#runOf(frame)?.reply?.isNext(frame) ?? false;
  }

  /** Takes a reply that this monitor `awaits`. */
  resume(frame: Frame): Uint8Array[] {
    const run = this.#runOf(frame);
    const body = run?.reply?.add(frame);
    if (!run || !body) return [];

    const { attempt, shard, trip } = frame;
    return this.#advance(run, { attempt, shard, trip: trip + 1 }, run.conversation.next(body));
  }

  /** Frees what the unfinished runs hold. */
  abandon(): void {
    for (const runs of this.#stages) {
      for (const run of runs.values()) run.conversation.return(undefined);
    }
  }

  #converse(shard: number, stage: number): Run["conversation"] {
    const { set, plan } = this;
    if (this.#dense)
      return stage === 0 ? this.#dense.send(shard) : sendNames(this.#dense.lookUp(shard));
    if (plan.scheme !== "raw") return sendSparse(set, plan, shard);

    const { first, end } = hashesOfShard(plan, shard);
    return sendNames(sliceByHash(set, first, end));
  }

  #advance(
    run: Run,
    { attempt, shard, trip }: Step,
    next: IteratorResult<Upload, Strings | undefined>,
  ): Uint8Array[] {
    if (next.done) {
      run.reply = undefined;
      run.passed = next.value;
      this.#finished[run.stage]++;
      return [];
    }

    const step = { attempt, shard, trip };
    run.reply = new Parts(step, next.value.replyBytesMax);
    return writeFrames(this.seal, { ...step, kind: "upload", slot: this.slot }, next.value.body);
  }

  #runOf({ shard, trip }: Step): Run | undefined {
    return this.#stages[Math.min(trip, this.#stages.length - 1)].get(shard);
  }
}
