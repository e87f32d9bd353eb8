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

/** Puts the events of a list's blocks into a collector. */
export class ListScanner {
  readonly #treatment: Treatment;
  /** The name of the column, if the list is one of addresses that was saved from a spreadsheet. */
  readonly #heading: Buffer | undefined;
  readonly #notes = new Notes();
  #records = 0;
  #events = 0;
  #expansionLeft = FILE_EXPANSION_MAX;

  /** `sample` is the list's first lines. */
  constructor(
    sample: Buffer,
    private readonly format: ListFormat,
    private readonly prefix: Prefix,
    private readonly collector: Collector,
  ) {
    this.#treatment = TREATMENTS[format === "list" ? classifySample(refangBlock(sample)) : format];
    this.#heading = format === "text" ? undefined : headingOf(sample);
  }

  push(block: LineBlock): void {
    const treatment = this.#treatment;
    const linesBefore = this.#records;
    const bytes = this.format === "text" ? block.bytes : refangBlock(block.bytes);
    const rules = { ...treatment, prefix: this.prefix, expansionLeft: this.#expansionLeft };
    const scan = scanList(this.#withoutHeading(bytes), rules, this.collector);
    for (const note of block.notes) this.#notes.add(note, linesBefore);

    for (const tally of scan.tallies.sort((a, b) => a.index - b.index)) {
      refuseWideRange(tally, linesBefore);
      const kind = treatment.notes[tally.kind];
      if (kind)
        this.#notes.add(noteOf(kind, tally.index + 1, tally.example, tally.count), linesBefore);
      if (tally.kind === "address" || treatment.textKinds.includes(tally.kind))
        this.#events += tally.count;
    }
    this.#records += scan.lines;
    this.#expansionLeft = scan.expansionLeft;
  }

  outcome(): Pick<Outcome, "records" | "events" | "notes"> {
    return { records: this.#records, events: this.#events, notes: this.#notes.list() };
  }

  /** The first block may come from the middle of a followed list, and then has no heading. */
  #withoutHeading(block: Buffer): Buffer {
    const heading = this.#records === 0 ? this.#heading : undefined;
    return heading?.equals(block.subarray(0, heading.length))
      ? block.subarray(heading.length)
      : block;
  }
}

function headingOf(sample: Buffer): Buffer | undefined {
  const [first, second = ""] = sample.toString("utf8", 0, 200).split(/[\r\n]+/, 2);
  const isHeading = usualMeaning(first)?.endsWith("_ip") && isAddress(refang(second.trim()));
  return isHeading ? Buffer.from(first) : undefined;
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
