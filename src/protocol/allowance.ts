import { MessageError } from "../errors.js";
import { EVENT_BYTES_MAX } from "../limits.js";
import type { SetSize } from "./fleet.js";
import { type Plan, hashesOfShard } from "./plan.js";

/**
 * Holds monitors to the sizes that they declared. The false-positive bound rests on those sizes,
 * and so does the coordinator's memory.
 */
export class Allowance {
  /** By trip and then by slot, how many events the uploads so far account for. */
  readonly spent: number[][] = [];

  /** `declared` is indexed by slot. */
  constructor(
    private readonly plan: Plan,
    readonly declared: ReadonlyMap<number, SetSize>,
  ) {}

  /** The most that each monitor can honestly have in a shard. */
  sharesOf(shard: number): (slot: number) => SetSize {
    const { first, end } = hashesOfShard(this.plan, shard);
    const fraction = Number(end - first) / 2 ** 64;

    return (slot) => {
      const declared = this.#declaredBy(slot);

      // By Bernstein's inequality, a keyed hash puts more than this in a shard once in e^50 times.
      const mean = declared.events * fraction;
      const events = Math.min(declared.events, Math.ceil(mean + 10 * Math.sqrt(mean) + 34));
      return { events, bytes: Math.min(declared.bytes, events * EVENT_BYTES_MAX) };
    };
  }

  /** Throws once a monitor's uploads of one trip add up to more events than it has. */
  spend(slot: number, trip: number, events: number): void {
    const spent = (this.spent[trip] ??= []);
    spent[slot] = (spent.at(slot) ?? 0) + events;
    if (spent[slot] > this.#declaredBy(slot).events) {
      throw new MessageError("oversized", "a monitor sent more than it declared at the census");
    }
  }

  #declaredBy(slot: number): SetSize {
    return this.declared.get(slot) ?? { events: 0, bytes: 0 };
  }
}
