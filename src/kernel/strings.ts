// Lists of byte strings, which is how events are held.
import type { Pointer } from "./exports.js";
import { kernel } from "./instance.js";
import { type Scratch, take, withKernel } from "./scratch.js";

/** String i is `bytes[offsets[i] .. offsets[i + 1])`. The first offset need not be zero. */
export interface Strings {
  readonly bytes: Uint8Array;
  readonly offsets: Uint32Array;
}

/** A 128-bit SipHash key, as two little-endian halves. */
export type HashKey = readonly [bigint, bigint];

/** Stands between the fields of an event. No UTF-8 has this byte. */
export const FIELD_SEPARATOR = 0xff;

export const NO_STRINGS: Strings = { bytes: new Uint8Array(0), offsets: new Uint32Array(1) };

export function hashKeyOf(bytes: Uint8Array): HashKey {
  const words = new DataView(bytes.buffer, bytes.byteOffset, 16);
  return [words.getBigUint64(0, true), words.getBigUint64(8, true)];
}

export function countOf(strings: Strings): number {
  return strings.offsets.length - 1;
}

/** The bytes of all the strings together. */
export function contentOf({ bytes, offsets }: Strings): Uint8Array {
  return bytes.subarray(offsets[0], offsets[offsets.length - 1]);
}

/** The strings from `start` up to `end`, without a copy. */
export function sliceStrings(strings: Strings, start: number, end: number): Strings {
  return { bytes: strings.bytes, offsets: strings.offsets.subarray(start, end + 1) };
}

/** The bytes of one string, without a copy. */
export function stringAt({ bytes, offsets }: Strings, index: number): Buffer {
  const start = offsets[index];
  return Buffer.from(bytes.buffer, bytes.byteOffset + start, offsets[index + 1] - start);
}

export function stringsOf(items: readonly Uint8Array[]): Strings {
  const offsets = new Uint32Array(items.length + 1);
  items.forEach((item, index) => (offsets[index + 1] = offsets[index] + item.length));
  return { bytes: Buffer.concat(items), offsets };
}

/** Texts as UTF-8. */
export function encodeStrings(texts: readonly string[]): Strings {
  const joined = texts.join("");
  const bytes = Buffer.from(joined);
  const isAscii = bytes.length === joined.length;

  const offsets = new Uint32Array(texts.length + 1);
  for (let i = 0; i < texts.length; i++) {
    offsets[i + 1] = offsets[i] + (isAscii ? texts[i].length : Buffer.byteLength(texts[i]));
  }
  return { bytes, offsets };
}

export function joinStrings(lists: readonly Strings[]): Strings {
  return withKernel((_, scratch) => takeStrings(...putJoinedStrings(scratch, lists)));
}

/** Copies lists into the kernel as one. Returns its `bytes`, `offsets` and `count` arguments. */
export function putJoinedStrings(
  scratch: Scratch,
  lists: readonly Strings[],
): [Pointer, Pointer, number] {
  const bytes = scratch.putAll(lists.map(contentOf));
  const offsets = scratch.putAll([
    NO_STRINGS.offsets,
    ...lists.map((list) => list.offsets.subarray(1)),
  ]);

  let count = 0;
  let length = 0;
  for (const list of lists) {
    kernel().shiftOffsets(offsets + 4 * (count + 1), countOf(list), length - list.offsets[0]);
    count += countOf(list);
    length += contentOf(list).length;
  }
  return [bytes, offsets, count];
}

/** Copies a list into the kernel. Returns its `bytes` and `offsets` arguments. */
export function putStrings(scratch: Scratch, strings: Strings): [Pointer, Pointer] {
  // Addresses wrap around, so the kernel may be given one that lies before the copied part.
  return [scratch.put(contentOf(strings)) - strings.offsets[0], scratch.put(strings.offsets)];
}

/** Copies a list that starts at offset zero out of the kernel. */
export function takeStrings(bytes: Pointer, offsets: Pointer, count: number): Strings {
  const copied = take(Uint32Array, offsets, count + 1);
  return { bytes: take(Uint8Array, bytes, copied[count]), offsets: copied };
}

/** The strings with the given indexes, in that order. No index may stand twice. */
export function gatherStrings(strings: Strings, picks: Uint32Array): Strings {
  if (picks.length === 0) return NO_STRINGS;

  return withKernel((kernel, scratch) => {
    const [bytes, offsets] = putStrings(scratch, strings);
    const outBytes = scratch.reserve(contentOf(strings).length);
    const outOffsets = scratch.reserve(4 * (picks.length + 1));
    kernel.gatherStrings(bytes, offsets, scratch.put(picks), picks.length, outBytes, outOffsets);
    return takeStrings(outBytes, outOffsets, picks.length);
  });
}

/** Each string's 64-bit hash, as two numbers, the low half first. */
export function hashStrings(strings: Strings, key: HashKey): Uint32Array {
  return withKernel((kernel, scratch) => {
    const count = countOf(strings);
    const hashes = scratch.reserve(8 * count);
    kernel.hashStrings(...key, ...putStrings(scratch, strings), count, hashes);
    return take(Uint32Array, hashes, 2 * count);
  });
}

/** Each canonical event as UTF-8 text, with 0xff between its fields and a line feed after it. */
export function printEvents(events: Strings): Strings {
  return withKernel((kernel, scratch) => {
    const count = countOf(events);
    const outBytes = scratch.reserve(4 * contentOf(events).length + count);
    const outOffsets = scratch.reserve(4 * (count + 1));
    kernel.printEvents(...putStrings(scratch, events), count, outBytes, outOffsets);
    return takeStrings(outBytes, outOffsets, count);
  });
}
