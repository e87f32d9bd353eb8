// A stable radix sort, most significant bits first. Evenly spread keys, such as hashes, take one
// or two passes. No input takes more than one pass for every five bits of the key.
import { Span, allocate } from "./span";

/** Up to this many keys are left to insertion sort. */
const BUCKET_KEYS_MAX: u32 = 24;

/** Up to this many keys get a bucket each. More are first cut into runs that fit the cache. */
const CACHED_KEYS_MAX: u32 = 1 << 15;
const COARSE_BITS: u32 = 7;

/** Sorts `keys` in place, and writes to `origins` the index at which each one stood before. */
export function sortKeys(keys: Span<u64>, origins: Span<u32>, count: u32): void {
  countUpTo(origins, count);
  sortPairs(keys, origins, count);
}

/** Writes 0, 1, 2 and so on. */
export function countUpTo(numbers: Span<u32>, count: u32): void {
  let four = i32x4(0, 1, 2, 3);
  for (let i: u32 = 0; i < count; i += 4) {
    v128.store(numbers.at(i), four);
    four = i32x4.add(four, i32x4.splat(4));
  }
}

/** Sorts `keys` in place, and moves `values` with them. */
export function sortPairs(keys: Span<u64>, values: Span<u32>, count: u32): void {
  if (count <= BUCKET_KEYS_MAX) {
    insertEach(keys, values, count, keys, values);
    return;
  }

  const spareKeys = allocate<u64>(count);
  const spareValues = allocate<u32>(count);
  sortByBuckets(keys, values, count, spareKeys, spareValues);
  spareValues.free();
  spareKeys.free();
}

function sortByBuckets(
  keys: Span<u64>,
  values: Span<u32>,
  count: u32,
  spareKeys: Span<u64>,
  spareValues: Span<u32>,
): void {
  let least = u64.MAX_VALUE;
  let greatest: u64 = 0;
  for (let i: u32 = 0; i < count; i++) {
    least = min(least, keys[i]);
    greatest = max(greatest, keys[i]);
  }
  if (least == greatest) return;

  const bits = count > CACHED_KEYS_MAX ? COARSE_BITS : 33 - clz(count);
  const shift = <u64>max<i32>(0, 64 - <i32>clz(greatest - least) - bits);
  const buckets = <u32>((greatest - least) >> shift) + 1;

  const cursors = allocate<u32>(buckets);
  cursors.clear(buckets);
  for (let i: u32 = 0; i < count; i++) cursors[<u32>((keys[i] - least) >> shift)] += 1;
  const fullest = turnSizesIntoStarts(cursors, buckets);

  for (let i: u32 = 0; i < count; i++) {
    const key = keys[i];
    const bucket = <u32>((key - least) >> shift);
    const place = cursors[bucket];
    cursors[bucket] = place + 1;
    spareKeys[place] = key;
    spareValues[place] = values[i];
  }

  if (fullest > BUCKET_KEYS_MAX) {
    for (let bucket: u32 = 0, start: u32 = 0; bucket < buckets; start = cursors[bucket++]) {
      const size = cursors[bucket] - start;
      if (size <= BUCKET_KEYS_MAX) continue;
      // The first arrays have been emptied, so they serve as the spares one level down.
      sortByBuckets(spareKeys.from(start), spareValues.from(start), size, keys, values);
    }
  }
  cursors.free();

  insertEach(spareKeys, spareValues, count, keys, values);
}

/** Returns the largest size. */
function turnSizesIntoStarts(sizes: Span<u32>, count: u32): u32 {
  let start: u32 = 0;
  let largest: u32 = 0;
  for (let i: u32 = 0; i < count; i++) {
    const size = sizes[i];
    sizes[i] = start;
    start += size;
    largest = max(largest, size);
  }
  return largest;
}

/** Insertion sort into the output, which may be the input itself. */
function insertEach(
  keys: Span<u64>,
  values: Span<u32>,
  count: u32,
  outKeys: Span<u64>,
  outValues: Span<u32>,
): void {
  for (let i: u32 = 0; i < count; i++) {
    const key = keys[i];
    const value = values[i];
    let place = i;
    for (; place > 0 && outKeys[place - 1] > key; place--) {
      outKeys[place] = outKeys[place - 1];
      outValues[place] = outValues[place - 1];
    }
    outKeys[place] = key;
    outValues[place] = value;
  }
}
