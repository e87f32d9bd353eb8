// Sets of values to look for: texts, addresses and ranges of addresses.
import type { Pointer } from "./exports.js";
import { Arena, view, withKernel } from "./scratch.js";
import { putStrings, stringsOf } from "./strings.js";

/** The canonical values from one to another, both included. For a text they are the same. */
export type ValueRange = readonly [first: Uint8Array, last: Uint8Array];

const END_BYTES = 18;

/** The range that a text spells. It is `faulty` if it has the shape of one and no clear meaning. */
export function parseAddressRange(text: string): ValueRange | "faulty" | undefined {
  return withKernel((kernel, scratch) => {
    const bytes = Buffer.from(text);
    const start = scratch.put(bytes);
    const out = scratch.reserve(2 * END_BYTES);
    const length = kernel.readRangeEnds(start, start + bytes.length, out);
    if (length <= 0) return length < 0 ? "faulty" : undefined;

    const endAt = (at: Pointer): Uint8Array => Buffer.from(view(Uint8Array, at, length));
    return [endAt(out), endAt(out + END_BYTES)];
  });
}

export class ValueSet {
  readonly pointer: Pointer;
  readonly #arena = new Arena();

  constructor(ranges: readonly ValueRange[]) {
    const ends: Uint8Array[] = [];
    for (const [first, last] of ranges.toSorted((a, b) => Buffer.compare(a[0], b[0]))) {
      const reach = ends.at(-1);
      if (!reach || Buffer.compare(first, reach) > 0) ends.push(first, last);
      else if (Buffer.compare(last, reach) > 0) ends[ends.length - 1] = last;
    }
    this.pointer = this.#arena.putFields(
      ends.length / 2,
      ...putStrings(this.#arena, stringsOf(ends)),
    );
  }

  /** Frees it sooner than garbage collection would. */
  close(): void {
    this.#arena.release();
  }
}
