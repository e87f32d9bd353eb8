// What the kinds of trip have in common. Each file beside this one has both sides of one kind.
import type { Holdings } from "../../kernel/tally.js";
import type { SetSize } from "../fleet.js";

/** A body that a monitor sends, and the length of the longest reply that it will take. */
export interface Upload {
  readonly body: Uint8Array;
  readonly replyBytesMax: number;
}

/** The monitor's side of a shard: it yields each upload, and is resumed with the reply. */
export type Conversation<Result> = Generator<Upload, Result, Uint8Array>;

/** The coordinator's side of one trip of one shard. Monitors are known by their slots. */
export interface TripCount {
  /** The longest upload of a monitor whose share of the shard has at most this size. */
  uploadBytesMax(share: SetSize): number;

  /** Takes an upload, or throws. Returns how many events the monitor must have to send it. */
  accept(slot: number, body: Uint8Array, share: SetSize): number;

  /** Counts the uploads of these monitors, and no others. */
  conclude(slots: readonly number[]): TripResult;
}

export interface TripResult {
  /** One for each of the slots. */
  readonly replies: readonly Reply[];
  /** The trip that follows at once, for the monitors that have anything left. */
  readonly next?: TripCount;
  /** What a trip of names found. */
  readonly holdings?: Holdings;
}

export interface Reply {
  readonly body: Uint8Array;
  /** How many cells or names the monitor sent, and how many of them reached the threshold. */
  readonly sent: number;
  readonly kept: number;
}
