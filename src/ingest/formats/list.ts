// Reads plain lists with one event on each line: addresses and ranges with comments, or any text.
import { LimitError } from "../../errors.js";
import { quote } from "../../events/text.js";
import { Collector } from "../../kernel/collector.js";
import {
  type LineKind,
  type LineTally,
  type Prefix,
  WHOLE_ADDRESS,
  scanList,
} from "../../kernel/list.js";
import { FILE_EXPANSION_MAX, RANGE_EVENTS_MAX } from "../../limits.js";
import { untilDamage } from "../chunks.js";
import type { LineBlock } from "../clean.js";
import { isAddress, usualMeaning } from "../guess-fields.js";
import { type NoteKind, Notes, noteOf } from "../notes.js";
import type { Outcome } from "../report.js";
import { refang, refangBlock } from "./defanged.js";

export const LIST_FORMATS = ["list", "addresses", "text"] as const;

/** `list` takes addresses and text, `addresses` skips text, and `text` interprets nothing. */
export type ListFormat = (typeof LIST_FORMATS)[number];

/** How to treat the kinds of line that are not clearly an address or a comment. */
interface Treatment {
  readonly interprets: boolean;
  readonly textKinds: readonly LineKind[];
  readonly notes: Partial<Record<LineKind, NoteKind>>;
}

const ALWAYS_NOTED = { tooLong: "longEvent", ambiguousAddress: "ambiguousAddress" } as const;

const TREATMENTS = {
  mostlyAddresses: {
    interprets: true,
    textKinds: ["text", "addressAndText"],
    notes: {
      ...ALWAYS_NOTED,
      invalidAddress: "invalidAddress",
      text: "textAmongAddresses",
      addressAndText: "textAmongAddresses",
    },
  },
  // Here `#rust` is a hashtag and 120.300.1.9 is a version number.
  mostlyText: {
    interprets: true,
    textKinds: ["text", "addressAndText", "tagged", "invalidAddress"],
    notes: ALWAYS_NOTED,
  },
  addresses: {
    interprets: true,
    textKinds: [],
    notes: {
      ...ALWAYS_NOTED,
      invalidAddress: "invalidAddress",
      text: "notAddress",
      addressAndText: "notAddress",
    },
  },
  text: { interprets: false, textKinds: ["text"], notes: ALWAYS_NOTED },
} satisfies Record<string, Treatment>;

/** Collects a list's events. `sample` is its first lines, which `blocks` has too. */
export async function readList(
  sample: Buffer,
  blocks: AsyncIterable<LineBlock>,
  format: ListFormat,
  prefix: Prefix,
  collector: Collector,
): Promise<Pick<Outcome, "records" | "events" | "notes" | "damage">> {
  const treatment: Treatment =
    TREATMENTS[format === "list" ? classifySample(refangBlock(sample)) : format];

  const notes = new Notes();
  let records = 0;
  let events = 0;
  let expansionLeft = FILE_EXPANSION_MAX;
  const damage = await untilDamage(blocks, (block) => {
    let bytes = format === "text" ? block.bytes : refangBlock(block.bytes);
    if (records === 0 && format !== "text") bytes = withoutHeading(bytes, sample);

    const scan = scanList(bytes, { ...treatment, prefix, expansionLeft }, collector);
    for (const note of block.notes) notes.add(note, records);

    for (const tally of scan.tallies.sort((a, b) => a.index - b.index)) {
      refuseWideRange(tally, records);
      const kind = treatment.notes[tally.kind];
      if (kind) notes.add(noteOf(kind, tally.index + 1, tally.example, tally.count), records);
      if (tally.kind === "address" || treatment.textKinds.includes(tally.kind))
        events += tally.count;
    }
    records += scan.lines;
    expansionLeft = scan.expansionLeft;
  });
  return { records, events, notes: notes.list(), damage };
}

/**
 * Removes the column's name from the top of a list of addresses that was saved from a spreadsheet.
 */
function withoutHeading(block: Buffer, sample: Buffer): Buffer {
  const [first, second = ""] = sample.toString("utf8", 0, 200).split(/[\r\n]+/, 2);
  const isHeading = usualMeaning(first)?.endsWith("_ip") && isAddress(refang(second.trim()));
  return isHeading ? block.subarray(Buffer.byteLength(first)) : block;
}

function classifySample(sample: Buffer): "mostlyAddresses" | "mostlyText" {
  const discarded = new Collector([0n, 0n]);
  try {
    const rules = { interprets: true, textKinds: [], prefix: WHOLE_ADDRESS, expansionLeft: 0 };
    const { tallies } = scanList(sample, rules, discarded);
    const count = (...kinds: LineKind[]): number =>
      tallies.reduce((total, tally) => total + (kinds.includes(tally.kind) ? tally.count : 0), 0);

    const text = count("text");
    const addresses =
      count("address", "addressAndText", "ambiguousAddress") +
      count("rangeTooWide", "tooManyAddresses");

    // A feed may be empty but for its header.
    if (text + addresses === 0) return count("comment") > 0 ? "mostlyAddresses" : "mostlyText";
    return addresses >= text ? "mostlyAddresses" : "mostlyText";
  } finally {
    discarded.close();
  }
}

function refuseWideRange({ kind, index, example }: LineTally, linesBefore: number): void {
  if (kind !== "rangeTooWide" && kind !== "tooManyAddresses") return;

  const range = quote(Buffer.from(example).toString());
  const cause =
    kind === "rangeTooWide"
      ? `the range ${range} is too wide to expand (over ${RANGE_EVENTS_MAX} events)`
      : `with ${range}, this file's ranges expand to over ${FILE_EXPANSION_MAX} events`;
  throw new LimitError(
    `line ${linesBefore + index + 1}: ${cause}; compare networks instead, as with --prefix 24,48`,
  );
}
