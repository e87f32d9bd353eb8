// Cell lists, replies and names as bytes. Every decoder checks sizes before it allocates.
import { MessageError } from "../errors.js";
import { EVENT_BYTES_MAX } from "../limits.js";
import { MALFORMED } from "./exports.js";
import type { Marks } from "./marks.js";
import { type Scratch, take, takeBytes, withKernel } from "./scratch.js";
import type { CellList } from "./sparse-filters.js";
import { type Strings, contentOf, countOf, putStrings } from "./strings.js";

/** The cells from `first` up to `first + size`. */
export interface CellRange {
  readonly first: bigint;
  readonly size: bigint;
}

/** No coding of `count` cells is longer: at most 63 packed bits and 3 coded bytes for each. */
export function codedBytesMax(count: number): number {
  return 16 + 11 * count;
}

export function encodeCells({ pointer, count }: CellList, { first, size }: CellRange): Uint8Array {
  return withKernel((kernel, scratch) => {
    const out = scratch.reserve(codedBytesMax(count));
    return takeBytes(out, kernel.encodeSubset(pointer, count, first, size, out));
  });
}

export function decodeCells(
  into: Scratch,
  coded: Uint8Array,
  { first, size }: CellRange,
  countMax: number,
): CellList {
  return withKernel((kernel, scratch) => {
    const start = scratch.put(coded);
    const end = start + coded.length;
    const count = checkCount(kernel.subsetCount(start, end, size), countMax);

    const pointer = into.reserve(8 * count);
    if (!kernel.decodeSubset(start, end, first, size, pointer)) throw malformed();
    return { pointer, count };
  });
}

/** Codes cells for a reader who knows their parents, `cell >> bits`. The list is overwritten. */
export function encodeChildren({ pointer, count }: CellList, bits: number): Uint8Array {
  return withKernel((kernel, scratch) => {
    const out = scratch.reserve(codedBytesMax(count));
    return takeBytes(out, kernel.encodeChildren(pointer, count, bits, out));
  });
}

/** Reads the children of a list of parents, which is overwritten. */
export function decodeChildren(
  into: Scratch,
  coded: Uint8Array,
  parents: CellList,
  bits: number,
  countMax: number,
): CellList {
  return withKernel((kernel, scratch) => {
    const start = scratch.put(coded);
    const end = start + coded.length;
    const count = checkCount(kernel.childrenCount(start, end, parents.count, bits), countMax);

    const pointer = into.reserve(8 * count);
    if (!kernel.decodeChildren(start, end, parents.pointer, parents.count, bits, pointer)) {
      throw malformed();
    }
    return { pointer, count };
  });
}

export function encodeMarks(marks: Marks): Uint8Array {
  return withKernel((kernel, scratch) => {
    const out = scratch.reserve(codedBytesMax(marks.length));
    return takeBytes(out, kernel.encodeMarks(scratch.put(marks), marks.length, out));
  });
}

export function decodeMarks(coded: Uint8Array, count: number): Marks {
  return withKernel((kernel, scratch) => {
    const start = scratch.put(coded);
    const marks = scratch.reserve(count);
    if (!kernel.decodeMarks(start, start + coded.length, count, marks)) throw malformed();
    return take(Uint8Array, marks, count);
  });
}

export const NAME_COUNT_BYTES = 4;

/** No coding of `count` names with `length` bytes between them is longer. */
export function namesBytesMax(count: number, length: number): number {
  return NAME_COUNT_BYTES + 3 * count + length;
}

export function encodeNames(names: Strings): Uint8Array {
  return withKernel((kernel, scratch) => {
    const out = scratch.reserve(namesBytesMax(countOf(names), contentOf(names).length));
    return takeBytes(out, kernel.encodeNames(...putStrings(scratch, names), countOf(names), out));
  });
}

export function decodeNames(coded: Uint8Array, countMax: number): Strings {
  if (coded.length < NAME_COUNT_BYTES) throw malformed();
  const claimed = new DataView(coded.buffer, coded.byteOffset).getUint32(0, true);
  const count = checkCount(claimed > coded.length ? MALFORMED : claimed, countMax);

  return withKernel((kernel, scratch) => {
    const start = scratch.put(coded);
    const end = start + coded.length;
    const offsets = scratch.reserve(4 * (count + 1));
    if (!kernel.decodeNames(start, end, count, EVENT_BYTES_MAX, offsets)) throw malformed();
    return { bytes: takeBytes(start, end), offsets: take(Uint32Array, offsets, count + 1) };
  });
}

function checkCount(count: number, countMax: number): number {
  if (count === MALFORMED) throw malformed();
  if (count > countMax) {
    throw new MessageError("oversized", `a list has ${count} entries, and may have ${countMax}`);
  }
  return count;
}

function malformed(): MessageError {
  return new MessageError("malformed", "a coded list is cut short or makes no sense");
}
