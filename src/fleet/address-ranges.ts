// Addresses and networks as ranges of numbers, so that they can be sorted and compared.
import { UsageError } from "../errors.js";
import { quote } from "../events/text.js";
import { parseAddressRange } from "../kernel/value-set.js";

/** Both ends are included. Each has its family's tag on top, so IPv4 and IPv6 never overlap. */
export interface AddressRange {
  readonly first: bigint;
  readonly last: bigint;
}

/** Reads an address, a network or `first-last`. Returns undefined for any other text. */
export function addressRangeOf(text: string): AddressRange | undefined {
  const range = parseAddressRange(text);
  if (typeof range !== "object") return undefined;
  const [first, last] = range.map((end) => BigInt(`0x${Buffer.from(end).toString("hex")}`));
  return { first, last };
}

/** Returns the text if `addressRangeOf` can read it, and throws otherwise. */
export function checkRange(text: string): string {
  if (addressRangeOf(text)) return text;
  throw new UsageError(`${quote(text)} is not a clear address or range of addresses`);
}

/** Adds the range of each item's `target`, and leaves out the items whose target is no address. */
export function withRanges<Item extends { readonly target: string }>(
  items: readonly Item[],
): (Item & AddressRange)[] {
  return items.flatMap((item) => {
    const range = addressRangeOf(item.target);
    return range ? { ...item, ...range } : [];
  });
}

export function contains(outer: AddressRange, inner: AddressRange): boolean {
  return outer.first <= inner.first && outer.last >= inner.last;
}

/** Sorts by the first address. Of two ranges that begin together, the wider comes first. */
export function byFirst(a: AddressRange, b: AddressRange): number {
  return Number(a.first - b.first) || Number(b.last - a.last);
}

/** How many of these ranges, which are sorted `byFirst`, begin at or before an address. */
export function countBeginningBy(sorted: readonly AddressRange[], address: bigint): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle].first <= address) low = middle + 1;
    else high = middle;
  }
  return low;
}
