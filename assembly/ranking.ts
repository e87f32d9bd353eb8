// The order in which findings are printed.
import { sortKeys, sortPairs } from "./sort";
import { Span, allocate } from "./span";

/** A sort key is this many bytes of a string, and then how many of them are real. */
const KEY_BYTES: u32 = 7;

/** Writes to `order` the indexes of a list's strings: most holders first, then by their bytes. */
export function rankFindings(
  bytes: Span<u8>,
  offsets: Span<u32>,
  holderOffsets: Span<u32>,
  count: u32,
  order: Span<u32>,
): void {
  const keys = allocate<u64>(count);
  for (let i: u32 = 0; i < count; i++) keys[i] = ~(holderOffsets[i + 1] - holderOffsets[i]);
  sortKeys(keys, order, count);

  // Ties wait on a stack, as start, end and depth: long common prefixes would overflow recursion.
  const ties = allocate<u32>(3 * (count / 2));
  let top = pushTies(keys, 0, count, 0, ties, 0);
  while (top > 0) {
    const depth = ties[--top];
    const end = ties[--top];
    const start = ties[--top];

    let goesOn = false;
    for (let i = start; i < end; i++) {
      const from = offsets[order[i]] + depth;
      const left = max<i32>(0, offsets[order[i] + 1] - from);
      keys[i] = left > 0 ? keyOf(bytes.at(from), left) : 0;
      goesOn = goesOn || <u32>left > KEY_BYTES;
    }
    sortPairs(keys.from(start), order.from(start), end - start);
    if (goesOn) top = pushTies(keys, start, end, depth + KEY_BYTES, ties, top);
  }

  ties.free();
  keys.free();
}

function keyOf(start: usize, left: u32): u64 {
  const length = min(left, KEY_BYTES);
  return bswap(load<u64>(start) & (((<u64>1) << (length * 8)) - 1)) | length;
}

function pushTies(keys: Span<u64>, from: u32, to: u32, depth: u32, ties: Span<u32>, top: u32): u32 {
  for (let start = from, end = from; start < to; start = end) {
    end = start + 1;
    while (end < to && keys[end] == keys[start]) end++;
    if (end - start == 1) continue;

    ties[top++] = start;
    ties[top++] = end;
    ties[top++] = depth;
  }
  return top;
}
