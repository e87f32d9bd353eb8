// Codes which children of its surviving cells a monitor occupies, when each cell splits in 2^bits.
//
// Both sides know the parents, and every parent has at least one child, so its first child costs
// just `bits` bits. Further children are rare. The places after each first child, laid end to
// end, form one range, and the further children are coded as a subset of it.
import { Span, allocate } from "../span";
import { lowBitsMask, packBits, packedBytes, unpackBits } from "./bit-packing";
import { decodeSubset, encodeSubset, subsetCount } from "./subset";
import { MALFORMED } from "./varint";

/** Codes a sorted list of distinct cells, and overwrites it. Returns the end of the output. */
export function encodeChildren(cells: Span<u64>, count: u32, bits: u32, out: usize): usize {
  const mask = lowBitsMask(bits);
  const further = allocate<u64>(count);
  let furtherCount: u32 = 0;
  let parentCount: u32 = 0;
  let places: u64 = 0;
  let parent = u64.MAX_VALUE;

  for (let i: u32 = 0; i < count; i++) {
    const cell = cells[i];
    const placesAfter = mask - (cell & mask);
    const isFirst = cell >> bits != parent;
    parent = cell >> bits;

    cells[parentCount] = cell;
    parentCount += <u32>isFirst;
    places += select<u64>(placesAfter, 0, isFirst);
    further[furtherCount] = places - placesAfter - 1;
    furtherCount += <u32>!isFirst;
  }

  const end = encodeSubset(
    further,
    furtherCount,
    0,
    places,
    packBits(cells, parentCount, bits, out),
  );
  further.free();
  return end;
}

/** How many children the input says that there are, or MALFORMED. */
export function childrenCount(start: usize, end: usize, parentCount: u32, bits: u32): i32 {
  const packed = packedBytes(parentCount, bits);
  if (packed > <u32>(end - start)) return MALFORMED;

  const further = subsetCount(start + packed, end, (<u64>parentCount) << bits);
  return further == MALFORMED ? MALFORMED : parentCount + further;
}

/** Reads the children into `cells`, which has room for the number that `childrenCount` gave. */
export function decodeChildren(
  start: usize,
  end: usize,
  parents: Span<u64>,
  parentCount: u32,
  bits: u32,
  cells: Span<u64>,
): bool {
  const mask = lowBitsMask(bits);
  let places: u64 = 0;
  for (let i: u32 = 0; i < parentCount; i++) {
    const child = unpackBits(start, i, bits);
    parents[i] = (parents[i] << bits) | child;
    places += mask - child;
  }

  const rest = start + packedBytes(parentCount, bits);
  const furtherCount = subsetCount(rest, end, places);
  if (furtherCount == MALFORMED) return false;

  const further = allocate<u64>(furtherCount + 1);
  const isSound = decodeSubset(rest, end, 0, places, further);
  further[furtherCount] = u64.MAX_VALUE;
  if (isSound) interleave(parents, parentCount, mask, further, cells);
  further.free();
  return isSound;
}

function interleave(
  firsts: Span<u64>,
  count: u32,
  mask: u64,
  further: Span<u64>,
  cells: Span<u64>,
): void {
  let written: u32 = 0;
  let taken: u32 = 0;
  let place: u64 = 0;
  for (let i: u32 = 0; i < count; i++) {
    const first = firsts[i];
    const nextPlace = place + mask - (first & mask);
    cells[written++] = first;
    while (further[taken] < nextPlace) cells[written++] = first + 1 + further[taken++] - place;
    place = nextPlace;
  }
}
