// A set of canonical values: texts, addresses and ranges of addresses.
import { Address, Tag, canonicalLength, readCanonical, writeCanonical } from "./addresses/address";
import { fieldEnd } from "./fields";
import { Table } from "./records/table";
import { Span } from "./span";

const address = changetype<Address>(memory.data(16, 16));
const lowest = memory.data(32, 16);
const highest = memory.data(32, 16);

/**
 * Ranges of byte strings that do not overlap, in rising order: strings 2i and 2i + 1 are the ends
 * of range i. Canonical addresses sort as their numbers do, and a text is a range of one.
 */
@unmanaged
@final
export class ValueSet {
  ranges: u32;
  bytes: Span<u8>;
  offsets: Span<u32>;

  /** Whether it has a value or, if that is a network, any address in it. */
  has(start: usize, length: u32): bool {
    const tag = load<u8>(start);
    if (tag != Tag.Ipv4Network && tag != Tag.Ipv6Network)
      return this.overlaps(start, start, length);

    const isIpv4 = tag == Tag.Ipv4Network;
    readCanonical(start, address);
    writeCanonical(address, isIpv4, 0, lowest);
    address.setLowBits((isIpv4 ? 32 : 128) - load<u8>(start + length - 1));
    writeCanonical(address, isIpv4, 0, highest);
    return this.overlaps(lowest, highest, canonicalLength(isIpv4, 0));
  }

  hasAnyField(start: usize, end: usize): bool {
    for (let at = start; at < end;) {
      const valueEnd = fieldEnd(at, end);
      if (this.has(at, valueEnd - at)) return true;
      at = valueEnd + 1;
    }
    return false;
  }

  private overlaps(first: usize, last: usize, length: u32): bool {
    let low: u32 = 0;
    let high = this.ranges;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.compare(2 * middle + 1, first, length) < 0) low = middle + 1;
      else high = middle;
    }
    return low < this.ranges && this.compare(2 * low, last, length) <= 0;
  }

  private compare(index: u32, value: usize, length: u32): i32 {
    const own = this.offsets[index + 1] - this.offsets[index];
    const order = memory.compare(this.bytes.at(this.offsets[index]), value, min(own, length));
    return order != 0 ? order : <i32>own - <i32>length;
  }
}

/** Marks the rows whose value in a column is in the set. */
export function markInSet(table: Table, column: u32, set: ValueSet, marks: Span<u8>): void {
  const cells = table.column(column);
  for (let row: u32 = 0; row < table.rows; row++) {
    marks[row] = <u8>(cells[2 * row + 1] > 0 && set.has(cells[2 * row], cells[2 * row + 1]));
  }
}
