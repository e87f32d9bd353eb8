// Addresses and networks as ranges of numbers, so that they can be sorted and compared.
import { UsageError } from "../errors.js";
import { quote } from "../events/text.js";
import { parseAddressRange } from "../kernel/value-set.js";

/** Addresses as numbers, with their family's tag on top, so that the families never overlap. */
export interface AddressRange {
  readonly first: bigint;
  readonly last: bigint;
}

export function addressRangeOf(text: string): AddressRange | undefined {
  const range = parseAddressRange(text);
  if (typeof range !== "object") return undefined;
  const [first, last] = range.map((end) => BigInt(`0x${Buffer.from(end).toString("hex")}`));
  return { first, last };
}

export function checkRange(text: string): string {
  if (addressRangeOf(text)) return text;
  throw new UsageError(`${quote(text)} is not a clear address or range of addresses`);
}

export const byFirst = (a: AddressRange, b: AddressRange): number =>
  Number(a.first - b.first) || Number(b.last - a.last);
