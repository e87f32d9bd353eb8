// Dense filters. Cell c is bit c % 8 of byte c / 8.
import type { Marks } from "./marks.js";
import { take, view, withKernel } from "./scratch.js";

/** Bitmaps are counted in pieces of about this many bytes in all, which stay in the cache. */
const BATCH_BYTES = 2 ** 20;

/** Sets the `draws` cells of each hash. It copies the bitmap twice, so give it large batches. */
export function setCells(
  bitmap: Uint8Array,
  cells: number,
  draws: number,
  hashes: BigUint64Array,
): void {
  withKernel((kernel, scratch) => {
    const bits = scratch.put(bitmap);
    kernel.setCells(bits, BigInt(cells), draws, scratch.put(hashes), hashes.length);
    bitmap.set(view(Uint8Array, bits, bitmap.length));
  });
}

/** Marks each hash whose `draws` cells are all set. */
export function testCells(
  bitmap: Uint8Array,
  cells: number,
  draws: number,
  hashes: BigUint64Array,
): Marks {
  return withKernel((kernel, scratch) => {
    const count = hashes.length;
    const marks = scratch.reserve(count);
    kernel.testCells(scratch.put(bitmap), BigInt(cells), draws, scratch.put(hashes), count, marks);
    return take(Uint8Array, marks, count);
  });
}

export function countSetBits(bitmap: Uint8Array): number {
  return withKernel((kernel, scratch) => kernel.countSetBits(scratch.put(bitmap), bitmap.length));
}

/** The bits that at least `threshold` of the bitmaps have. There is one or more, all one length. */
export function thresholdBitmaps(bitmaps: readonly Uint8Array[], threshold: number): Uint8Array {
  const result = new Uint8Array(bitmaps[0].length);
  const step = Math.max(256, Math.ceil(BATCH_BYTES / bitmaps.length));

  for (let start = 0; start < result.length; start += step) {
    const pieces = bitmaps.map((bitmap) => bitmap.subarray(start, start + step));
    withKernel((kernel, scratch) => {
      const { length } = pieces[0];
      const out = scratch.reserve(length);
      kernel.thresholdBitmaps(scratch.putAll(pieces), pieces.length, length, threshold, out);
      result.set(view(Uint8Array, out, length), start);
    });
  }
  return result;
}
