// From canonical bytes back to text.
import { Char } from "../ascii";
import { FIELD_SEPARATOR, fieldEnd } from "../fields";
import { Span } from "../span";
import { copyShort } from "../strings";
import { Tag } from "./address";

/** Writes each event as text, separators kept, with a line feed after it. It grows at most fourfold. */
export function printEvents(
  bytes: Span<u8>,
  offsets: Span<u32>,
  count: u32,
  outBytes: Span<u8>,
  outOffsets: Span<u32>,
): void {
  let out = outBytes.at(0);
  outOffsets[0] = 0;
  for (let i: u32 = 0; i < count; i++) {
    const end = bytes.at(offsets[i + 1]);
    for (let at = bytes.at(offsets[i]); at <= end;) {
      const valueEnd = fieldEnd(at, end);
      out = printValue(at, valueEnd - at, out);
      out = put(out, valueEnd < end ? FIELD_SEPARATOR : Char.LineFeed);
      at = valueEnd + 1;
    }
    outOffsets[i + 1] = <u32>(out - outBytes.at(0));
  }
}

function printValue(start: usize, length: u32, out: usize): usize {
  const tag = <i32>load<u8>(start);
  if (tag == Tag.Ipv4 && length == 5) return printIpv4(start + 1, out);
  if (tag == Tag.Ipv6 && length == 17) return printIpv6(start + 1, out);
  if (tag == Tag.Ipv4Network && length == 6)
    return printPrefix(start + 5, printIpv4(start + 1, out));
  if (tag == Tag.Ipv6Network && length == 18) {
    return printPrefix(start + 17, printIpv6(start + 1, out));
  }

  copyShort(out, start, length);
  return out + length;
}

function put(out: usize, byte: u32): usize {
  store<u8>(out, byte);
  return out + 1;
}

function printDecimal(value: u32, out: usize): usize {
  if (value >= 100) out = put(out, Char.Zero + value / 100);
  if (value >= 10) out = put(out, Char.Zero + ((value / 10) % 10));
  return put(out, Char.Zero + (value % 10));
}

function printPrefix(length: usize, out: usize): usize {
  return printDecimal(load<u8>(length), put(out, Char.Slash));
}

function printIpv4(start: usize, out: usize): usize {
  for (let part: u32 = 0; part < 4; part++) {
    out = put(printDecimal(load<u8>(start + part), out), Char.Dot);
  }
  return out - 1;
}

/** RFC 5952: lower case, no leading zeros, and `::` for the first longest run of zero groups. */
function printIpv6(start: usize, out: usize): usize {
  let gapStart = -1;
  let gapLength = 1;
  for (let group = 0, run = 0; group < 8; group++) {
    run = load<u16>(start + 2 * group) == 0 ? run + 1 : 0;
    if (run > gapLength) {
      gapStart = group - run + 1;
      gapLength = run;
    }
  }

  for (let group = 0, needsColon = false; group < 8; group++) {
    if (group == gapStart) {
      out = put(put(out, Char.Colon), Char.Colon);
      group += gapLength - 1;
      needsColon = false;
      continue;
    }
    if (needsColon) out = put(out, Char.Colon);
    out = printHex(bswap(load<u16>(start + 2 * group)), out);
    needsColon = true;
  }
  return out;
}

function printHex(value: u32, out: usize): usize {
  for (let shift = (<i32>(31 - clz(value | 1))) & ~3; shift >= 0; shift -= 4) {
    const digit = (value >> shift) & 15;
    out = put(out, digit < 10 ? Char.Zero + digit : Char.LowerA + digit - 10);
  }
  return out;
}
