// Exact counting of names, and the order in which the results are printed.
import { type Marks, splitMarks } from "./marks.js";
import { take, view, withKernel } from "./scratch.js";
import {
  type HashKey,
  type Strings,
  countOf,
  gatherStrings,
  joinStrings,
  putJoinedStrings,
  putStrings,
  takeStrings,
} from "./strings.js";

/** Events and who holds them. String i of `holders` is event i's monitors, 16 bits each. */
export interface Holdings {
  readonly events: Strings;
  readonly holders: Strings;
}

export interface Tally extends Holdings {
  /** For each list, which of its names reached the threshold. */
  readonly marks: Marks[];
}

/** Finds the names that stand in `threshold` or more lists. `senders` numbers the lists. */
export function tallyNames(
  lists: readonly Strings[],
  senders: readonly number[],
  threshold: number,
  key: HashKey,
): Tally {
  return withKernel((kernel, scratch) => {
    const counts = lists.map(countOf);
    const [bytes, offsets, count] = putJoinedStrings(scratch, lists);

    const senderOfName = scratch.reserve(2 * count);
    let end = 0;
    counts.forEach((length, list) => {
      view(Uint16Array, senderOfName, count).fill(senders[list], end, (end += length));
    });

    const marks = scratch.reserve(count);
    const picks = scratch.reserve(4 * count);
    const holders = scratch.reserve(2 * count);
    const holderOffsets = scratch.reserve(4 * (count + 1));
    const names = [bytes, offsets, senderOfName, count] as const;
    const results = [marks, picks, holders, holderOffsets] as const;
    const found = kernel.tallyNames(...key, ...names, threshold, ...results);

    const foundBytes = scratch.reserve(view(Uint32Array, offsets, count + 1)[count]);
    const foundOffsets = scratch.reserve(4 * (found + 1));
    kernel.gatherStrings(bytes, offsets, picks, found, foundBytes, foundOffsets);
    return {
      events: takeStrings(foundBytes, foundOffsets, found),
      holders: takeStrings(holders, holderOffsets, found),
      marks: splitMarks(take(Uint8Array, marks, count), counts),
    };
  });
}

/** Joins holdings of different events into one list: most holders first, then by their bytes. */
export function rankHoldings(parts: readonly Holdings[]): Holdings {
  const events = joinStrings(parts.map((part) => part.events));
  const holders = joinStrings(parts.map((part) => part.holders));

  const order = withKernel((kernel, scratch) => {
    const count = countOf(events);
    const out = scratch.reserve(4 * count);
    kernel.rankFindings(...putStrings(scratch, events), scratch.put(holders.offsets), count, out);
    return take(Uint32Array, out, count);
  });
  return { events: gatherStrings(events, order), holders: gatherStrings(holders, order) };
}

/** The numbers of the monitors that hold event `index`. */
export function holdersOf({ holders: { bytes, offsets } }: Holdings, index: number): number[] {
  const slots: number[] = [];
  for (let at = offsets[index]; at < offsets[index + 1]; at += 2) {
    slots.push(bytes[at] | (bytes[at + 1] << 8));
  }
  return slots;
}
