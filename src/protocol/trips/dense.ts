// Plain Bloom filters, summed and thresholded: `tfs` (Section IV) and `otfs` (Section V).
import { MessageError } from "../../errors.js";
import type { EventSet } from "../../events/event-set.js";
import { BloomFilter } from "../../filters/bloom.js";
import { ThresholdFilter } from "../../filters/threshold.js";
import { markedIndexes } from "../../kernel/marks.js";
import { lowerBound } from "../../kernel/sparse-filters.js";
import { type Strings, gatherStrings, sliceStrings } from "../../kernel/strings.js";
import { type Plan, bytesOfShard, hashesOfShard } from "../plan.js";
import type { Conversation, TripCount, TripResult } from "./trip.js";

/** A monitor's filter and the reply to it. An event's cells fall in different shards. */
export class DenseSender {
  readonly #own: BloomFilter;
  readonly #reply: BloomFilter;
  #passes: Uint8Array | undefined;

  constructor(
    private readonly set: EventSet,
    private readonly plan: Plan,
  ) {
    const shape = { cells: Number(plan.cells), hashes: plan.hashes };
    this.#own = new BloomFilter(shape).addHashes(set.hashes);
    this.#reply = new BloomFilter(shape);
  }

  *send(shard: number): Conversation<undefined> {
    const [start, end] = bytesOfShard(this.plan, shard);
    const body = this.#own.bitmap.subarray(start, end);
    const reply = yield { body, replyBytesMax: body.length };

    checkLength(reply, body.length);
    this.#reply.bitmap.set(reply, start);
    this.#passes = undefined;
    return undefined;
  }

  /** A shard's events that pass. Ask only once every shard has had its reply. */
  lookUp(shard: number): Strings {
    const { set } = this;
    this.#passes ??= this.#reply.hasHashes(set.hashes);

    const { first, end } = hashesOfShard(this.plan, shard);
    const from = lowerBound(set.hashes, first);
    const to = lowerBound(set.hashes, end);
    return gatherStrings(
      sliceStrings(set, from, to),
      markedIndexes(this.#passes.subarray(from, to)),
    );
  }
}

export class DenseCount implements TripCount {
  readonly #uploads: BloomFilter[] = [];
  readonly #length: number;

  constructor(
    private readonly plan: Plan,
    shard: number,
  ) {
    const [start, end] = bytesOfShard(plan, shard);
    this.#length = end - start;
  }

  uploadBytesMax(): number {
    return this.#length;
  }

  accept(slot: number, body: Uint8Array): number {
    checkLength(body, this.#length);

    // A shard's cells are combined just as a whole filter's would be.
    const filter = new BloomFilter({
      cells: Math.max(1, 8 * body.length),
      hashes: this.plan.hashes,
    });
    filter.bitmap.set(body);
    this.#uploads[slot] = filter;
    return Math.floor(filter.countSetCells() / filter.hashes);
  }

  conclude(slots: readonly number[]): TripResult {
    const filters = slots.map((slot) => this.#uploads[slot]);
    const { threshold } = this.plan;
    const combined = threshold <= filters.length && new ThresholdFilter(filters, threshold);

    const replies = filters.map((filter) => {
      const reply = combined ? combined.replyTo(filter) : new BloomFilter(filter.shape);
      const body = reply.bitmap.subarray(0, this.#length);
      return { body, sent: filter.countSetCells(), kept: reply.countSetCells() };
    });
    return { replies };
  }
}

function checkLength(body: Uint8Array, length: number): void {
  if (body.length !== length) throw new MessageError("malformed", "a filter is cut short");
}
