// The scanner for plain lists.
import { EVENT_BYTES_MAX, RANGE_EVENTS_MAX } from "../limits.js";
import type { Collector } from "./collector.js";
import { view, withKernel } from "./scratch.js";

/** In the order of `Line` in assembly/list.ts, which says what each one is. */
const LINE_KINDS = [
  "blank",
  "comment",
  "address",
  "text",
  "tagged",
  "addressAndText",
  "invalidAddress",
  "ambiguousAddress",
  "tooLong",
  "rangeTooWide",
  "tooManyAddresses",
] as const;

export type LineKind = (typeof LINE_KINDS)[number];

/** How many bits of an address are kept. Fewer than all of them make it a network. */
export interface Prefix {
  readonly ipv4: number;
  readonly ipv6: number;
}

export const WHOLE_ADDRESS: Prefix = { ipv4: 32, ipv6: 128 };

export interface ListRules {
  /** Whether comments and addresses are recognised at all. */
  readonly interprets: boolean;
  /** The kinds of line that are collected as text. */
  readonly textKinds: readonly LineKind[];
  readonly prefix: Prefix;
  /** How many events, past the first of each line, ranges may still give. */
  readonly expansionLeft: number;
}

/** The lines of one kind in a block. */
export interface LineTally {
  readonly kind: LineKind;
  readonly count: number;
  /** The first of them: its number from zero, and its text. */
  readonly index: number;
  readonly example: Uint8Array;
}

export interface ListScan {
  readonly lines: number;
  readonly tallies: LineTally[];
  readonly expansionLeft: number;
}

const TALLY_FIELDS = 4;

/** Collects the events on a block of whole lines of UTF-8. */
export function scanList(block: Buffer, rules: ListRules, collector: Collector): ListScan {
  return withKernel((kernel, scratch) => {
    const fields = Uint32Array.of(
      Number(rules.interprets),
      rules.textKinds.reduce((mask, kind) => mask | (1 << LINE_KINDS.indexOf(kind)), 0),
      rules.prefix.ipv4,
      rules.prefix.ipv6,
      EVENT_BYTES_MAX,
      RANGE_EVENTS_MAX,
      rules.expansionLeft,
    );
    const rulesAt = scratch.put(fields);
    const talliesAt = scratch.reserve(4 * TALLY_FIELDS * LINE_KINDS.length);
    const text = scratch.put(block);
    const lines = kernel.scanList(
      text,
      block.length,
      block.includes(0x0d),
      rulesAt,
      collector.pointer,
      talliesAt,
    );
    collector.checkLimits();

    const numbers = view(Uint32Array, talliesAt, TALLY_FIELDS * LINE_KINDS.length);
    const tallies = LINE_KINDS.flatMap((kind, position) => {
      const [count, index, start, end] = numbers.subarray(position * TALLY_FIELDS);
      return count === 0 ? [] : { kind, count, index, example: block.subarray(start, end) };
    });
    const expansionLeft = view(Uint32Array, rulesAt, fields.length)[fields.length - 1];
    return { lines, tallies, expansionLeft };
  });
}
