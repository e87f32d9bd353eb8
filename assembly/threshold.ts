// Threshold counting over sparse filters.
import { sortKeys } from "./sort";
import { Span, allocate } from "./span";

/** Up to this many cells for each entry, a counter for every cell is quicker than a sort. */
const COUNTERS_PER_ENTRY_MAX: u64 = 16;

/**
 * Marks each entry whose cell stands at least `threshold` times. The entries are up to 65,535
 * lists of distinct cells from `first` to `last`, laid end to end; they are overwritten.
 */
export function markShared(
  entries: Span<u64>,
  count: u32,
  first: u64,
  last: u64,
  threshold: u32,
  marks: Span<u8>,
): void {
  if (last - first < COUNTERS_PER_ENTRY_MAX * count) {
    markByCounters(entries, count, first, <u32>(last - first) + 1, threshold, marks);
  } else {
    markBySorting(entries, count, threshold, marks);
  }
}

function markByCounters(
  entries: Span<u64>,
  count: u32,
  first: u64,
  cells: u32,
  threshold: u32,
  marks: Span<u8>,
): void {
  const counters = allocate<u16>(cells);
  counters.clear(cells);
  for (let i: u32 = 0; i < count; i++) counters[<u32>(entries[i] - first)] += 1;
  for (let i: u32 = 0; i < count; i++) {
    marks[i] = <u8>(counters[<u32>(entries[i] - first)] >= threshold);
  }
  counters.free();
}

function markBySorting(entries: Span<u64>, count: u32, threshold: u32, marks: Span<u8>): void {
  const origins = allocate<u32>(count);
  sortKeys(entries, origins, count);

  // An entry is shared if it lies in a window of `threshold` equal ones.
  let sharedUntil: u32 = 0;
  for (let i: u32 = 0; i < count; i++) {
    const end = i + threshold;
    const opensWindow = (<u32>(end <= count)) & (<u32>(entries[min(end, count) - 1] == entries[i]));
    sharedUntil = select<u32>(end, sharedUntil, opensWindow);
    marks[origins[i]] = <u8>(i < sharedUntil);
  }
  origins.free();
}

/** Shortens any list to the cells that stand `least` to `most` times, sorted, once each. */
export function cellsByCount(entries: Span<u64>, count: u32, least: u32, most: u32): u32 {
  const origins = allocate<u32>(count);
  sortKeys(entries, origins, count);
  origins.free();

  let kept: u32 = 0;
  for (let start: u32 = 0, end: u32 = 0; start < count; start = end) {
    while (end < count && entries[end] == entries[start]) end++;
    if (end - start >= least && end - start <= most) entries[kept++] = entries[start];
  }
  return kept;
}
