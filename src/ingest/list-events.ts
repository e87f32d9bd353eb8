// Reads a plain list for its consumers: the kernel's scanner first, and then each one's selection.
import { textsOf } from "../events/text.js";
import { Collector } from "../kernel/collector.js";
import { WHOLE_ADDRESS } from "../kernel/list.js";
import { withKernel } from "../kernel/scratch.js";
import { countOf, sliceStrings } from "../kernel/strings.js";
import { Table } from "../kernel/table.js";
import type { LineBlock } from "./clean.js";
import { FIELD_TYPES, isCommon } from "./fields.js";
import type { Schema } from "./format.js";
import { type ListFormat, ListScanner } from "./formats/list.js";
import { type Outcome, blankOutcome } from "./report.js";
import { type Consumer, EventSink, isolated } from "./select/event-sink.js";
import { type Selection, type SourceSettings, isTimed } from "./select/selection.js";

const BATCH_EVENTS = 2 ** 13;

/** The source of common fields. If that were `line`, then `line` would be compared as they are. */
const ENTRY = "the entry";

/** Takes a list's blocks. It must be closed. */
export class ListReader {
  /** Ranges are expanded as they are scanned, so only equal keys and prefixes can share a scan. */
  readonly #scans = new Map<string, SharedScan>();

  /** `sample` is the list's first lines, which are pushed too. */
  constructor(
    sample: Buffer,
    format: ListFormat,
    settings: SourceSettings,
    private readonly consumers: readonly Consumer[],
  ) {
    for (const id of new Set(consumers.map(scanIdOf))) {
      const sharing = consumers.filter((consumer) => scanIdOf(consumer) === id);
      this.#scans.set(id, new SharedScan(sample, format, settings, sharing));
    }
  }

  push(block: LineBlock): void {
    for (const scan of this.#scans.values()) scan.push(block);
  }

  /** Delivers the events that are still held, and returns each consumer's outcome. */
  finish(): Outcome[] {
    const outcomes = new Map([...this.#scans.values()].flatMap((scan) => scan.finish()));
    return this.consumers.flatMap((consumer) => outcomes.get(consumer) ?? []);
  }

  close(): void {
    for (const scan of this.#scans.values()) scan.close();
  }
}

function scanIdOf({ selection: { key, prefix } }: Consumer): string {
  return JSON.stringify([key, prefix]);
}

/** One scan of a list, for consumers that have the same key and prefix. */
class SharedScan {
  readonly #key: readonly string[];
  readonly #schema: Schema;
  readonly #scanner: ListScanner;
  /** Holds the entries until they are selected. It is absent if they need no selecting. */
  readonly #entries: Collector | undefined;

  constructor(
    sample: Buffer,
    given: ListFormat,
    private readonly settings: SourceSettings,
    private readonly consumers: readonly Consumer[],
  ) {
    const [{ selection, destination }] = consumers;
    const { key = ["line"], prefix = WHOLE_ADDRESS } = selection;
    this.#key = key;

    // Beside logs, a list stands for whichever one field the key has.
    const [field] = key.length === 1 ? key : ["line"];
    const common = { src_ip: [ENTRY], [field]: [ENTRY] };
    this.#schema = { format: "list", fields: ["line"], common };
    const isAddress = isCommon(field) && FIELD_TYPES[field].kind === "address";
    const format = isAddress && given === "list" ? "addresses" : given;

    const isPlain = key.length === 1 && (isAddress || field === "line") && takesAll(selection);
    const isDirect = isPlain && consumers.length === 1 && typeof destination === "function";
    const collector = isDirect ? destination() : new Collector([0n, 0n], { hitsMin: 1 });
    this.#entries = isDirect ? undefined : collector;
    this.#scanner = new ListScanner(sample, format, prefix, collector);
  }

  push(block: LineBlock): void {
    const onError: Consumer["onError"] = (error) => {
      for (const consumer of this.consumers) {
        if (!consumer.onError) throw error;
        consumer.onError(error);
      }
    };
    isolated({ onError }, () => this.#scanner.push(block));
  }

  finish(): [Consumer, Outcome][] {
    const scanned = { ...blankOutcome(this.#schema), ...this.#scanner.outcome() };
    if (!this.#entries) return [[this.consumers[0], { ...scanned, known: this.#key }]];

    // The scanner has applied the prefix already.
    const consumers = this.consumers.map((consumer) => ({
      ...consumer,
      selection: { ...consumer.selection, key: this.#key, prefix: undefined },
    }));
    const sink = new EventSink(this.#schema, this.settings, consumers);
    giveEntries(this.#entries, sink);

    return sink.outcomes().map(({ known, events, notes }, i) => {
      // These notes are about distinct entries, whose lines are no longer known.
      const unnumbered = notes.map((note) => ({ ...note, line: 0 }));
      return [
        this.consumers[i],
        { ...scanned, known, events, notes: [...scanned.notes, ...unnumbered] },
      ];
    });
  }

  close(): void {
    this.#entries?.close();
  }
}

function takesAll(selection: Selection): boolean {
  const { where, monitorBy, foldCase } = selection;
  return !where && monitorBy === undefined && !foldCase && !isTimed(selection);
}

function giveEntries(entries: Collector, sink: EventSink): void {
  const set = entries.finish();
  for (let first = 0; first < countOf(set); first += BATCH_EVENTS) {
    const events = sliceStrings(set, first, first + BATCH_EVENTS);
    withKernel((_, scratch) => {
      const table = new Table(scratch, countOf(events), sink.sources.length);
      sink.sources.forEach((sources, column) => {
        if (sources.includes("line") || sources.includes(ENTRY)) table.fill(column, events);
      });
      table.setHits(set.hits.subarray(first, first + BATCH_EVENTS));
      sink.take({
        table,
        dropReasons: table.dropReasons(),
        exampleOf: (row) => textsOf(sliceStrings(events, row, row + 1))[0],
      });
    });
  }
}
