// Numbers that stand for events, addresses and user names, so that a log of hits needs no strings.
import { sharedHashesOf } from "../../events/window.js";
import {
  type HashKey,
  type Strings,
  countOf,
  hashStrings,
  sliceStrings,
} from "../../kernel/strings.js";

/** Strings are hashed in batches of this many, which keeps the kernel's memory small. */
const BATCH_STRINGS = 2 ** 14;

/**
 * The id of each string: 53 bits of its hash, which is all that a number holds, or 0 for the empty
 * string. The key is secret, so nobody can choose two strings with one id.
 */
export function idsOf(strings: Strings, key: HashKey): Float64Array {
  const count = countOf(strings);
  const ids = new Float64Array(count);
  for (let first = 0; first < count; first += BATCH_STRINGS) {
    const halves =
      count <= BATCH_STRINGS
        ? sharedHashesOf(strings, key)
        : hashStrings(sliceStrings(strings, first, first + BATCH_STRINGS), key);

    for (let i = 0; 2 * i < halves.length; i++) {
      const isEmpty = strings.offsets[first + i] === strings.offsets[first + i + 1];
      ids[first + i] = isEmpty ? 0 : (halves[2 * i + 1] >>> 11) * 2 ** 32 + halves[2 * i];
    }
  }
  return ids;
}
