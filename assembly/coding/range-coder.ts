// A range coder for geometrically distributed numbers, such as the gaps in a sparse filter.
//
// One step codes a whole number, where a binary coder would take a step for every cell. A number
// past the table is coded as escapes and a remainder, which costs nothing because the
// distribution has no memory. All arithmetic is on integers; docs/protocol.md specifies it.
import { Span } from "../span";

/** Probabilities are fractions of 2^12. */
export const PRECISION_BITS: u32 = 12;
const TOTAL: u32 = 1 << PRECISION_BITS;

/** The table ends once less than this is left, which becomes the escape's share. */
const ESCAPE_SHARE_BELOW: u32 = 64;

/** The coder works in a window of 56 bits, and moves on by 32 when fewer than 24 are left. */
const WINDOW: u64 = 1 << 56;
const RANGE_MIN: u64 = 1 << 24;

/** Symbol s owns the slots from starts[s] up to starts[s + 1]. The last symbol is the escape. */
const starts = changetype<Span<u32>>(memory.data(4 * 256, 16));

/** For each slot, its symbol's share, start and number in 12, 12 and 8 bits: one load, not two. */
const slots = changetype<Span<u32>>(memory.data(4 * TOTAL + 16, 16));

/** `stop` is the probability of zero, at least 1/16 and below 1. Returns the escape symbol. */
function buildTable(stop: u32): u32 {
  let symbol: u32 = 0;
  let left = TOTAL;
  do {
    starts[symbol++] = TOTAL - left;
    left -= min(left - 1, (left * stop + TOTAL / 2) >> PRECISION_BITS);
  } while (left >= ESCAPE_SHARE_BELOW);

  starts[symbol] = TOTAL - left;
  starts[symbol + 1] = TOTAL;
  return symbol;
}

/** Codes `numbers[i] >> shift` for each i. Returns the end of what it wrote. */
export function encodeGeometric(
  numbers: Span<u64>,
  count: u32,
  shift: u32,
  stop: u32,
  out: usize,
): usize {
  const escape = buildTable(stop);
  let at = out;
  let low: u64 = 0;
  let range = WINDOW;

  for (let i: u32 = 0; i < count; i++) {
    let rest = <u32>(numbers[i] >> shift);
    let symbol: u32;
    do {
      symbol = min(rest, escape);
      rest -= symbol;

      const unit = range >> PRECISION_BITS;
      low += unit * starts[symbol];
      range = unit * (starts[symbol + 1] - starts[symbol]);
      if (range < RANGE_MIN) {
        at = writeWord(at, low);
        low = (low & (RANGE_MIN - 1)) << 32;
        range <<= 32;
      }
    } while (symbol == escape);
  }

  // The range is at least 2^24, so it holds a multiple of that: one more word says it all.
  return writeWord(at, low + RANGE_MIN - 1);
}

/** Writes the top 32 bits of the window, after carrying its overflow into the earlier words. */
function writeWord(at: usize, low: u64): usize {
  let carry = low >> 56;
  for (let before = at - 4; carry != 0; before -= 4) {
    const sum = <u64>bswap(load<u32>(before)) + carry;
    store<u32>(before, bswap(<u32>sum));
    carry = sum >> 32;
  }
  store<u32>(at, bswap(<u32>(low >> 24)));
  return at + 4;
}

/** Reads `count` numbers that fill the input exactly. Returns false if they do not. */
export function decodeGeometric(
  start: usize,
  end: usize,
  count: u32,
  stop: u32,
  numbers: Span<u64>,
): bool {
  const escape = buildTable(stop);
  for (let symbol: u32 = 0; symbol <= escape; symbol++) {
    const first = starts[symbol];
    const next = starts[symbol + 1];
    const entry = i32x4.splat(((next - first) << 20) | (first << 8) | symbol);
    for (let slot = first; slot < next; slot += 4) v128.store(slots.at(slot), entry);
  }

  // The window reaches three bytes past the word last written; past the end they read as zero.
  store<u32>(end, 0);
  let code = bswap(load<u64>(start)) >> 8;
  let at = start + 4;
  let range = WINDOW;
  let escaped: u64 = 0;

  for (let i: u32 = 0; i < count;) {
    const unit = range >> PRECISION_BITS;
    const slot = code / unit;
    if (slot >= TOTAL) return false;

    const entry = slots[<u32>slot];
    const symbol = entry & 0xff;
    code -= unit * ((entry >> 8) & 0xfff);
    range = unit * (entry >> 20);
    if (range < RANGE_MIN) {
      if (at + 4 > end) return false;
      code = (code << 32) | bswap(load<u32>(at, 3));
      range <<= 32;
      at += 4;
    }

    numbers[i] = escaped + symbol;
    escaped = select<u64>(escaped + symbol, 0, symbol == escape);
    i += <u32>(symbol != escape);
  }
  return at == end;
}
