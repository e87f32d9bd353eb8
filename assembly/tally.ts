// Exact counting: which names did enough monitors send, and who sent them?
import { hashStrings } from "./siphash";
import { sortKeys } from "./sort";
import { Span, allocate } from "./span";
import { stringsAreEqual } from "./strings";

/**
 * Finds the names that stand with at least `threshold` different senders. `senders` has one entry
 * for each name, and a sender's names are next to each other.
 *
 * Marks every such name. For each distinct one, writes the index of one copy to `picks` and its
 * senders to the list in `holders` and `holderOffsets`. Returns how many there are.
 */
export function tallyNames(
  key0: u64,
  key1: u64,
  bytes: Span<u8>,
  offsets: Span<u32>,
  senders: Span<u16>,
  count: u32,
  threshold: u32,
  marks: Span<u8>,
  picks: Span<u32>,
  holders: Span<u16>,
  holderOffsets: Span<u32>,
): u32 {
  const hashes = allocate<u64>(count);
  const order = allocate<u32>(count);
  hashStrings(key0, key1, bytes, offsets, count, hashes);
  sortKeys(hashes, order, count);

  let found: u32 = 0;
  let holderCount: u32 = 0;
  for (let start: u32 = 0, end: u32 = 0; start < count; start = end) {
    end = groupCopies(bytes, offsets, hashes, order, start, count);

    // The sort is stable, so a sender that repeats a name is seen twice in a row, and counts once.
    let votes: u32 = 0;
    for (let i = start, previous = -1; i < end; i++) {
      const sender = senders[order[i]];
      holders[holderCount + votes] = sender;
      votes += <u32>(<i32>sender != previous);
      previous = sender;
    }

    const isWidespread = votes >= threshold;
    for (let i = start; i < end; i++) marks[order[i]] = <u8>isWidespread;
    if (!isWidespread) continue;

    picks[found] = order[start];
    holderOffsets[found++] = holderCount * 2;
    holderCount += votes;
  }
  holderOffsets[found] = holderCount * 2;

  order.free();
  hashes.free();
  return found;
}

/** Brings the copies of the name at `start` together, keeping their order. Returns their end. */
function groupCopies(
  bytes: Span<u8>,
  offsets: Span<u32>,
  hashes: Span<u64>,
  order: Span<u32>,
  start: u32,
  count: u32,
): u32 {
  let end = start + 1;
  for (let i = end; i < count && hashes[i] == hashes[start]; i++) {
    const name = order[i];
    if (!stringsAreEqual(bytes, offsets, order[start], name)) continue;

    // Only another name with the very same hash leaves a gap to close.
    if (i > end) memory.copy(order.at(end + 1), order.at(end), (i - end) * 4);
    order[end++] = name;
  }
  return end;
}
