import { take, withKernel } from "./scratch.js";

/** One byte for each item of some list: 1 for yes, 0 for no. */
export type Marks = Uint8Array;

/** Cuts the marks of several lists that were laid end to end. */
export function splitMarks(marks: Marks, lengths: readonly number[]): Marks[] {
  let end = 0;
  return lengths.map((length) => marks.subarray(end, (end += length)));
}

/** The indexes of the yeses. */
export function markedIndexes(marks: Marks): Uint32Array {
  return withKernel((kernel, scratch) => {
    const indexes = scratch.reserve(4 * marks.length);
    return take(
      Uint32Array,
      indexes,
      kernel.markedIndexes(scratch.put(marks), marks.length, indexes),
    );
  });
}

/** One bit for each mark, lowest first. */
export function packMarks(marks: Marks): Uint8Array {
  return withKernel((kernel, scratch) => {
    const length = Math.ceil(marks.length / 8);
    const bits = scratch.reserve(length);
    kernel.packMarks(scratch.put(marks), marks.length, bits);
    return take(Uint8Array, bits, length);
  });
}

export function unpackMarks(bits: Uint8Array, count: number): Marks {
  return withKernel((kernel, scratch) => {
    const marks = scratch.reserve(count);
    kernel.unpackMarks(scratch.put(bits), count, marks);
    return take(Uint8Array, marks, count);
  });
}
