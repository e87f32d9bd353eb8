// Reads a plain list: one address, range, comment or piece of text on each line.
import { Parsed, mayBeAddress } from "./addresses/parse";
import { collectRange, parseRange, rangeEnd } from "./addresses/range";
import { Char, dropBlanks, isBlank, skipBlanks } from "./ascii";
import { Collector } from "./collector";
import { findLineEnds } from "./lines";
import { Span, allocate } from "./span";
import { copyShort } from "./strings";

/** In the order of LINE_KINDS in src/kernel/list.ts. */
const enum Line {
  Blank,
  Comment,
  Address,
  Text,
  /** Text that begins with `#` or `;` and no space: a hashtag, or a tight comment. */
  Tagged,
  /** Text that begins with an address. */
  AddressAndText,
  InvalidAddress,
  AmbiguousAddress,
  TooLong,
  RangeTooWide,
  TooManyAddresses,
  Count,
}

/** How to read a list. Its fields are in the order in which src/kernel/list.ts writes them. */
@unmanaged
@final
class ListRules {
  /** Whether comments and addresses are recognised at all. */
  interprets: u32;
  /** Bit k is set if a line of kind k is collected as text. */
  textKinds: u32;
  ipv4Bits: u32;
  ipv6Bits: u32;
  eventBytesMax: u32;
  rangeEventsMax: u32;
  /** How many more events may come from expanding ranges. The scan lowers it. */
  expansionLeft: u32;
}

/** Four numbers for each kind of line: how many, then the first one's number, start and end. */
const TALLY_FIELDS: u32 = 4;

/** Collects the events on whole lines of UTF-8, and tallies the lines. Returns their number. */
export function scanList(
  text: Span<u8>,
  length: u32,
  hasReturns: bool,
  rules: ListRules,
  collector: Collector,
  tallies: Span<u32>,
): u32 {
  const base = text.at(0);
  const ends = allocate<u32>(length);
  const lines = findLineEnds(text, length, hasReturns, ends);
  tallies.clear(Line.Count * TALLY_FIELDS);

  for (let line: u32 = 0, next = base; line < lines && !collector.overflowed; line++) {
    const start = skipBlanks(next, base + ends[line]);
    const end = dropBlanks(start, base + ends[line]);
    next = base + ends[line] + 1;

    const kind = readLine(start, end, rules, collector);
    if (rules.textKinds & (1 << kind)) {
      copyShort(collector.append(<u32>(end - start), 1), start, <u32>(end - start));
    }

    const tally = tallies.from(kind * TALLY_FIELDS);
    if (tally[0] == 0) {
      tally[1] = line;
      tally[2] = <u32>(start - base);
      tally[3] = <u32>(end - base);
    }
    tally[0] += 1;
  }

  collector.flush();
  ends.free();
  return lines;
}

/** Says what kind of line this is, and collects its addresses if it has any. */
function readLine(start: usize, end: usize, rules: ListRules, collector: Collector): Line {
  if (start == end) return Line.Blank;
  if (end - start > rules.eventBytesMax) return Line.TooLong;
  if (!rules.interprets) return Line.Text;

  if (opensComment(load<u8>(start))) {
    const second = load<u8>(start + 1);
    return isBlank(second) || opensComment(second) ? Line.Comment : Line.Tagged;
  }

  const parsed = mayBeAddress(start) ? parseRange(start, end) : Parsed.NotAnAddress;
  if (parsed == Parsed.NotAnAddress) return Line.Text;
  if (rangeEnd != end && !opensComment(load<u8>(skipBlanks(rangeEnd, end)))) {
    return Line.AddressAndText;
  }
  if (parsed == Parsed.Invalid) return Line.InvalidAddress;
  if (parsed == Parsed.Ambiguous) return Line.AmbiguousAddress;

  const countMax = min(rules.rangeEventsMax, rules.expansionLeft + 1);
  const count = collectRange(collector, rules.ipv4Bits, rules.ipv6Bits, countMax);
  if (count > rules.rangeEventsMax) return Line.RangeTooWide;
  if (count > countMax) return Line.TooManyAddresses;

  rules.expansionLeft -= count - 1;
  return Line.Address;
}

function opensComment(byte: u32): bool {
  return byte == Char.Hash || byte == Char.Semicolon;
}
