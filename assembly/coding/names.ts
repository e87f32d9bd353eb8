// A list of names on the wire: their number in four bytes, each length as a varint, their bytes.
import { Span } from "../span";
import { shiftOffsets } from "../strings";
import { MALFORMED, readVarint, varintBytes, writeVarint } from "./varint";

/** Returns the end of what it wrote. */
export function encodeNames(bytes: Span<u8>, offsets: Span<u32>, count: u32, out: usize): usize {
  store<u32>(out, count);
  let at = out + 4;
  for (let i: u32 = 0; i < count; i++) at = writeVarint(at, offsets[i + 1] - offsets[i]);

  memory.copy(at, bytes.at(offsets[0]), offsets[count] - offsets[0]);
  return at + offsets[count] - offsets[0];
}

/** Writes the offsets of a coded list's `count` names, from `start`. Returns false if it is unsound. */
export function decodeNames(
  start: usize,
  end: usize,
  count: u32,
  lengthMax: u32,
  offsets: Span<u32>,
): bool {
  let at = start + 4;
  let total: u32 = 0;
  for (let i: u32 = 0; i < count; i++) {
    const length = readVarint(at, end);
    if (length == MALFORMED || <u32>length > lengthMax || total > <u32>(end - start)) return false;
    at += varintBytes(length);
    offsets[i] = total;
    total += length;
  }
  offsets[count] = total;

  shiftOffsets(offsets, count + 1, <u32>(at - start));
  return total == <u32>(end - at);
}
