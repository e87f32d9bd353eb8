// The cells of a single event, for filters that are used one event at a time.
import { InputError, LimitError } from "../errors.js";
import { EVENT_BYTES_MAX, HASHES_MAX } from "../limits.js";
import type { Pointer } from "./exports.js";
import { kernel } from "./instance.js";
import { view } from "./scratch.js";
import type { HashKey } from "./strings.js";

/** With room for one more character, a string that is too long shows by what is written. */
const TEXT_BYTES = EVENT_BYTES_MAX + 4;

const encoder = new TextEncoder();

// One block serves every call, since reserving one would cost more than the hash.
let block: Pointer | undefined;
let drawn = new Float64Array(0);
let text = new Uint8Array(0);

/** An array whose first `draws` numbers are the event's cells. The next call overwrites it. */
export function drawCells(
  event: string | Uint8Array,
  key: HashKey,
  draws: number,
  cells: number,
): Float64Array {
  block ??= kernel().allocateBytes(8 * HASHES_MAX + TEXT_BYTES) >>> 0;
  const start = block + 8 * HASHES_MAX;
  if (text.length === 0) {
    drawn = view(Float64Array, block, HASHES_MAX);
    text = view(Uint8Array, start, TEXT_BYTES);
  }

  kernel().drawCells(key[0], key[1], start, write(event), draws, cells, block);
  return drawn;
}

// A string's `length` is not used here: Node 20's optimizer reads it ahead of the check of its
// type, and crashes when it is given a number.
function write(event: string | Uint8Array): number {
  if (typeof event === "string") return checkLength(encoder.encodeInto(event, text).written);
  if (!(event instanceof Uint8Array)) {
    throw new InputError(`an event must be a string or a Uint8Array, not ${typeof event}`);
  }

  const length = checkLength(event.byteLength);
  text.set(event);
  return length;
}

function checkLength(length: number): number {
  if (length <= EVENT_BYTES_MAX) return length;
  throw new LimitError(`an event may take ${EVENT_BYTES_MAX} bytes at most`);
}
