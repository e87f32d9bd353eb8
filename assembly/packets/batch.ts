// Packets go through each step a batch at a time. A step then never waits for the stores of the
// one before, and the cache misses of many packets overlap.
import { Flow } from "./flow";
import { FORM_BYTES } from "./form";
import { LAYERS_MAX } from "./tunnels";

export const BATCH_PACKETS: u32 = 64;

/** One layer of one packet. It is a line of the cache, and is remembered as it lies here. */
@unmanaged
@final
export class Sighting extends Flow {
  /** A hash of what a NAT leaves as it is. */
  kinship: u64;
  digest: u64;
  time: f64;
}

/** What else a batch has of a sighting. */
@unmanaged
@final
export class Detail {
  /** The eight bytes of payload behind the first eight. */
  morePayload: u64;
  hopLimit: u32;
  depth: u8;
  isFirst: bool;
  /** Whether it has a number of its own: TCP's, or an identification. */
  isNumbered: bool;
}

const SLOT_BYTES = FORM_BYTES + offsetof<Sighting>() + 16;
const slots = memory.data(SLOT_BYTES * (BATCH_PACKETS * LAYERS_MAX + 1), 16);

export function formAt(index: u32): usize {
  return slots + index * SLOT_BYTES;
}

export function sightingAt(index: u32): Sighting {
  return changetype<Sighting>(formAt(index) + FORM_BYTES);
}

export function detailAt(index: u32): Detail {
  return changetype<Detail>(formAt(index) + FORM_BYTES + offsetof<Sighting>());
}
