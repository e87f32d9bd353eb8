// Compressed filters with one hash: `ctfs` (Section VI), and the sieve, which refines it.
import { type EventSet, sliceByHash } from "../../events/event-set.js";
import {
  type CellRange,
  codedBytesMax,
  decodeCells,
  decodeChildren,
  decodeMarks,
  encodeCells,
  encodeChildren,
  encodeMarks,
} from "../../kernel/coding.js";
import type { Marks } from "../../kernel/marks.js";
import { Arena, type Scratch } from "../../kernel/scratch.js";
import { Candidates, type CellList, keepMarked, markShared } from "../../kernel/sparse-filters.js";
import { type Strings, countOf, gatherStrings } from "../../kernel/strings.js";
import type { SetSize } from "../fleet.js";
import { type Plan, cellsAt, cellsOfShard, filterTrips, hashesOfShard } from "../plan.js";
import { sendNames } from "./names.js";
import type { Conversation, TripCount, TripResult } from "./trip.js";

/** Sends a shard's cells trip by trip, and returns the events whose cells all survive. */
export function* sendSparse(set: EventSet, plan: Plan, shard: number): Conversation<Strings> {
  const { first, end } = hashesOfShard(plan, shard);
  const events = sliceByHash(set, first, end);

  const passed = gatherStrings(events, yield* sift(events.hashes, plan, cellsOfShard(plan, shard)));
  return plan.exact && countOf(passed) > 0 ? yield* sendNames(passed) : passed;
}

function* sift(hashes: BigUint64Array, plan: Plan, range: CellRange): Conversation<Uint32Array> {
  const arena = new Arena();
  try {
    const candidates = new Candidates(arena, hashes);
    for (let trip = 0; trip < filterTrips(plan); trip++) {
      const size = cellsAt(plan, trip);
      const cells = candidates.occupiedCells(size);
      const body =
        trip === 0 ? encodeCells(cells, range) : encodeChildren(cells, plan.splits[trip - 1]);

      const reply = yield { body, replyBytesMax: codedBytesMax(cells.count) };

      candidates.keepInMarkedCells(size, readReply(arena, reply, cells, plan, range));
      if (candidates.count === 0) break;
    }
    return candidates.indexes();
  } finally {
    arena.release();
  }
}

/** CTFS replies with a whole filter. The sieve just says yes or no to each cell that it was sent. */
function readReply(
  arena: Scratch,
  reply: Uint8Array,
  sent: CellList,
  plan: Plan,
  range: CellRange,
): Marks {
  if (plan.scheme === "sieve") return decodeMarks(reply, sent.count);
  return markShared([sent, decodeCells(arena, reply, range, sent.count)], 2)[0];
}

/** The coordinator's side of all of a shard's filter trips. */
export class SparseCount implements TripCount {
  /** By slot: a monitor's upload, and once that has been counted, the cells of it that survive. */
  readonly #cells: CellList[] = [];
  readonly #range: CellRange;
  #trip = 0;

  constructor(
    private readonly arena: Scratch,
    private readonly plan: Plan,
    shard: number,
    private readonly afterwards: TripCount | undefined,
  ) {
    this.#range = cellsOfShard(plan, shard);
  }

  uploadBytesMax(share: SetSize): number {
    return codedBytesMax(share.events);
  }

  accept(slot: number, body: Uint8Array, { events }: SetSize): number {
    const { arena, plan } = this;
    this.#cells[slot] =
      this.#trip === 0
        ? decodeCells(arena, body, this.#range, events)
        : decodeChildren(arena, body, this.#cells[slot], plan.splits[this.#trip - 1], events);
    return this.#cells[slot].count;
  }

  conclude(slots: readonly number[]): TripResult {
    const { plan } = this;
    const lists = slots.map((slot) => this.#cells[slot]);

    const replies = markShared(lists, plan.threshold).map((marks, i) => {
      const kept = keepMarked(lists[i], marks);
      this.#cells[slots[i]] = kept;
      const body = plan.scheme === "ctfs" ? encodeCells(kept, this.#range) : encodeMarks(marks);
      return { body, sent: marks.length, kept: kept.count };
    });
    return { replies, next: ++this.#trip < filterTrips(plan) ? this : this.afterwards };
  }
}
