// Codes a subset of the numbers below `size`, in about size × H(count / size) bits.
//
// The gaps between members are split in two. Their low bits are nearly uniform and are packed as
// they are; the rest is range-coded. A subset that is more than half full is coded by the numbers
// that it lacks, so the work follows the smaller side.
import { countSetBits } from "../bitmap";
import { Span, allocate } from "../span";
import { packBits, packedBytes, unpackBits } from "./bit-packing";
import { PRECISION_BITS, decodeGeometric, encodeGeometric } from "./range-coder";
import { MALFORMED, readVarint, varintBytes, writeVarint } from "./varint";

/** Leaves a mean of 4 to 8 to the range coder. Packing the rest wastes under 0.004 bits a gap. */
function packedWidth(count: u32, size: u64): u32 {
  return max<i32>(0, 61 - <i32>clz(size / count));
}

/** The probability that a gap's upper part is zero: count / (count + the expected sum of them). */
function stopProbability(count: u32, size: u64, width: u32): u32 {
  const members = <u64>count;
  return <u32>(
    ((members << PRECISION_BITS) / ((size >> width) + (members - (members >> width)) / 2))
  );
}

function isCrowded(count: u32, size: u64): bool {
  return count > size / 2;
}

/** Writes the numbers below `size` that a sorted list lacks. `size` is at most twice `count`. */
function complement(members: Span<u64>, count: u32, first: u64, size: u32, out: Span<u64>): void {
  const present = allocate<u8>(size);
  present.clear(size);
  for (let i: u32 = 0; i < count; i++) present[<u32>(members[i] - first)] = 1;
  listMarks(present, size, 0, first, out);
  present.free();
}

/** Writes `first` + the index of each mark that equals `wanted`. Returns how many there are. */
function listMarks(marks: Span<u8>, size: u32, wanted: u8, first: u64, out: Span<u64>): u32 {
  let count: u32 = 0;
  for (let i: u32 = 0; i < size; i++) {
    out[count] = first + i;
    count += <u32>(marks[i] == wanted);
  }
  return count;
}

/** Codes a sorted list that is not crowded. Returns the end of the output. */
function encodeGaps(list: Span<u64>, count: u32, first: u64, size: u64, out: usize): usize {
  if (count == 0) return out;

  const gaps = allocate<u64>(count);
  let next = first;
  for (let i: u32 = 0; i < count; i++) {
    const member = list[i];
    gaps[i] = member - next;
    next = member + 1;
  }

  const width = packedWidth(count, size);
  const coded = packBits(gaps, count, width, out);
  const end = encodeGeometric(gaps, count, width, stopProbability(count, size, width), coded);
  gaps.free();
  return end;
}

function decodeGaps(
  start: usize,
  end: usize,
  count: u32,
  first: u64,
  size: u64,
  list: Span<u64>,
): bool {
  if (count == 0) return start == end;

  const width = packedWidth(count, size);
  if (<u64>packedBytes(count, width) + 4 > end - start) return false;
  const coded = start + packedBytes(count, width);
  if (!decodeGeometric(coded, end, count, stopProbability(count, size, width), list)) return false;

  let next: u64 = 0;
  for (let i: u32 = 0; i < count; i++) {
    if (list[i] > size >> width) return false;
    next += ((list[i] << width) | unpackBits(start, i, width)) + 1;
    if (next > size) return false;
    list[i] = first + next - 1;
  }
  return true;
}

/** Codes sorted, distinct numbers from `first` up to `first + size`. Returns the output's end. */
export function encodeSubset(
  list: Span<u64>,
  count: u32,
  first: u64,
  size: u64,
  out: usize,
): usize {
  const body = writeVarint(out, count);
  if (!isCrowded(count, size)) return encodeGaps(list, count, first, size, body);

  const lacking = allocate<u64>(<u32>size - count);
  complement(list, count, first, <u32>size, lacking);
  const end = encodeGaps(lacking, <u32>size - count, first, size, body);
  lacking.free();
  return end;
}

/** How many members the subset at `start` says that it has, or MALFORMED. */
export function subsetCount(start: usize, end: usize, size: u64): i32 {
  const count = readVarint(start, end);
  return <u64>count <= size ? count : MALFORMED;
}

/** Reads a subset into `list`, which has room for the number that `subsetCount` gave. */
export function decodeSubset(
  start: usize,
  end: usize,
  first: u64,
  size: u64,
  list: Span<u64>,
): bool {
  const count = <u32>readVarint(start, end);
  const body = start + varintBytes(count);
  if (!isCrowded(count, size)) return decodeGaps(body, end, count, first, size, list);

  const lacking = <u32>size - count;
  if (!decodeGaps(body, end, lacking, first, size, list)) return false;
  complement(list, lacking, first, <u32>size, list);
  return true;
}

/** Codes a yes (1) or no (0) for each of `size` things, as the subset of the yeses. */
export function encodeMarks(marks: Span<u8>, size: u32, out: usize): usize {
  const count = countSetBits(marks, size);
  const list = allocate<u64>(size / 2);
  const listed = listMarks(marks, size, <u8>!isCrowded(<u32>count, size), 0, list);
  const end = encodeGaps(list, listed, 0, size, writeVarint(out, <u32>count));
  list.free();
  return end;
}

export function decodeMarks(start: usize, end: usize, size: u32, marks: Span<u8>): bool {
  const count = subsetCount(start, end, size);
  if (count == MALFORMED) return false;

  const listsNoes = isCrowded(count, size);
  const listed: u32 = listsNoes ? size - count : count;
  const list = allocate<u64>(listed);
  const isSound = decodeGaps(start + varintBytes(count), end, listed, 0, size, list);
  memory.fill(marks.at(0), <u8>listsNoes, size);
  for (let i: u32 = 0; isSound && i < listed; i++) marks[<u32>list[i]] = <u8>!listsNoes;
  list.free();
  return isSound;
}
