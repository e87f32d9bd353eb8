// An event is the canonical values of its key's fields, with a separator between them.
import { addressLength } from "./addresses/address";
import { findByte } from "./ascii";

/** Text never has this byte. An address may, but its tag says how long it is. */
export const FIELD_SEPARATOR: u32 = 0xff;

/** Where the value that begins at `start` ends. */
export function fieldEnd(start: usize, end: usize): usize {
  const length = addressLength(load<u8>(start));
  return length > 0 ? min(start + length, end) : findByte(start, end, FIELD_SEPARATOR);
}
