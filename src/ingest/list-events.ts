// A list as a monitor's input: the kernel's scanner, and after it the selection if there is one.
import { textsOf } from "../events/text.js";
import { Collector } from "../kernel/collector.js";
import { WHOLE_ADDRESS } from "../kernel/list.js";
import { withKernel } from "../kernel/scratch.js";
import { countOf, sliceStrings } from "../kernel/strings.js";
import { Table } from "../kernel/table.js";
import type { LineBlock } from "./clean.js";
import { FIELD_TYPES, isCommon } from "./fields.js";
import type { Schema } from "./format.js";
import { type ListFormat, readList } from "./formats/list.js";
import { type Outcome, blankOutcome } from "./report.js";
import { type Destination, EventSink } from "./select/event-sink.js";
import { type Selection, isTimed } from "./select/selection.js";

const BATCH_EVENTS = 2 ** 13;

/** Where a common field comes from. If that were `line`, `line` would be compared as that field is. */
const ENTRY = "the entry";

export async function readListEvents(
  sample: Buffer,
  blocks: AsyncIterable<LineBlock>,
  given: ListFormat,
  selection: Selection,
  destination: Destination,
): Promise<Outcome> {
  const { key = ["line"], prefix = WHOLE_ADDRESS, where, monitorBy, foldCase } = selection;

  // Beside logs, a list stands for whichever one field the key has.
  const [field] = key.length === 1 ? key : ["line"];
  const schema: Schema = {
    format: "list",
    fields: ["line"],
    common: { src_ip: [ENTRY], [field]: [ENTRY] },
  };
  const isAddress = isCommon(field) && FIELD_TYPES[field].kind === "address";
  const format = isAddress && given === "list" ? "addresses" : given;

  const isPlain = key.length === 1 && (isAddress || field === "line");
  const selects = where ?? (monitorBy !== undefined || foldCase === true || isTimed(selection));
  if (isPlain && !selects && typeof destination === "function") {
    return {
      ...blankOutcome(schema),
      known: key,
      ...(await readList(sample, blocks, format, prefix, destination())),
    };
  }

  const whole = new Collector([0n, 0n], { hitsMin: 1 });
  try {
    const scanned = await readList(sample, blocks, format, prefix, whole);
    const sink = new EventSink(schema, { ...selection, key, prefix: undefined }, destination);
    select(whole, sink);

    const { known, events, notes } = sink.outcome();
    // These are about distinct events, whose lines are not known any more.
    const unnumbered = notes.map((note) => ({ ...note, line: 0 }));
    return {
      ...blankOutcome(schema),
      ...scanned,
      known,
      events,
      notes: [...scanned.notes, ...unnumbered],
    };
  } finally {
    whole.close();
  }
}

function select(whole: Collector, sink: EventSink): void {
  const set = whole.finish();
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
