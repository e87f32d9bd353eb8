// The bytes that a round takes, worked out from the census alone.
import { NAME_COUNT_BYTES } from "../kernel/coding.js";
import { CONTROL_BODY_BYTES } from "./bodies.js";
import { type SetSize, sum } from "./fleet.js";
import { FRAME_BYTES, PART_BYTES } from "./frames.js";

/** One monitor's open, census, plan and close. */
export const CONTROL_BYTES = 4 * FRAME_BYTES + CONTROL_BODY_BYTES;

/** A coded list's count and the range coder's last word. */
const CODER_BYTES = 10;

/** What one more trip costs a monitor in one shard, whatever it carries. */
export const TRIP_FRAMING_BYTES = 2 * (FRAME_BYTES + CODER_BYTES);

/** At most what one monitor's one-trip round takes besides a filter of `payload` bytes each way. */
export function framingBytes(shards: number, payload: number): number {
  const furtherParts = 2 * Math.floor(payload / PART_BYTES);
  return CONTROL_BYTES + shards * (FRAME_BYTES + TRIP_FRAMING_BYTES) + furtherParts * FRAME_BYTES;
}

/**
 * What the `raw` scheme takes. It is exact for one shard and events under 128 bytes. Otherwise it
 * is a little low, since the census does not say how events fall into shards or how long each is.
 */
export function rawRoundBytes(sizes: readonly SetSize[], shards: number): number {
  const framing = CONTROL_BYTES + shards * (3 * FRAME_BYTES + NAME_COUNT_BYTES);
  return sum(
    sizes.map(({ events, bytes }) => {
      const upload = events + bytes;
      const furtherParts = shards * Math.floor(upload / shards / PART_BYTES);
      return framing + upload + furtherParts * FRAME_BYTES + Math.ceil(events / 8);
    }),
  );
}
