// From a table's rows to events.
import { Address, Tag, canonicalLength, readCanonical, writeCanonical } from "../addresses/address";
import { Collector } from "../collector";
import { FIELD_SEPARATOR } from "../fields";
import { Span } from "../span";
import { copyShort } from "../strings";
import { Table } from "./table";

const address = changetype<Address>(memory.data(16, 16));

/** Replaces a column's addresses by their networks. Those that are networks already stay. */
export function widen(table: Table, column: u32, ipv4Bits: u32, ipv6Bits: u32, room: usize): void {
  const cells = table.column(column);
  for (let row: u32 = 0; row < table.rows; row++) {
    const tag = load<u8>(cells[2 * row]);
    if (cells[2 * row + 1] == 0 || (tag != Tag.Ipv4 && tag != Tag.Ipv6)) continue;

    const isIpv4 = tag == Tag.Ipv4;
    const hostBits = isIpv4 ? 32 - ipv4Bits : 128 - ipv6Bits;
    const out = room + 18 * row;
    readCanonical(cells[2 * row], address);
    address.clearLowBits(hostBits);
    writeCanonical(address, isIpv4, hostBits, out);
    table.set(column, row, out, out + canonicalLength(isIpv4, hostBits));
  }
}

/**
 * Collects the event in the first `width` columns of each of the given rows, as often as `hits`
 * says if there is such an array. Rows whose event is too long are moved to the front of `rows`
 * instead, and their number is returned.
 */
export function collectRows(
  table: Table,
  width: u32,
  rows: Span<u32>,
  count: u32,
  hits: Span<u32>,
  bytesMax: u32,
  collector: Collector,
): u32 {
  let tooLong: u32 = 0;
  for (let i: u32 = 0; i < count; i++) {
    const row = rows[i];
    let length = width - 1;
    for (let column: u32 = 0; column < width; column++) length += table.column(column)[2 * row + 1];
    if (length > bytesMax) {
      rows[tooLong++] = row;
      continue;
    }

    let out = collector.append(length, hits.at(0) == 0 ? 1 : hits[row]);
    for (let column: u32 = 0; column < width; column++) {
      const cell = table.column(column).from(2 * row);
      copyShort(out, cell[0], cell[1]);
      out += cell[1];
      store<u8>(out++, FIELD_SEPARATOR);
    }
  }
  collector.flush();
  return tooLong;
}
