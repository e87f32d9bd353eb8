// Records that a program hands over.
import { InputError } from "../../errors.js";
import { canonicalText } from "../../events/text.js";
import type { Feed } from "../../ingest/follow/progress.js";
import { type Fields, readEntries } from "../../ingest/readers/entries.js";
import { EventSink } from "../../ingest/select/event-sink.js";
import type { Source } from "./source.js";

/** Values by the names that rules use, such as `src_ip`. Without a `time`, it happened just now. */
export type EventRecord = Readonly<Record<string, string | number | Date | undefined>>;

const BATCH_RECORDS = 2 ** 12;
const SCHEMA = { format: "records", fields: [], common: {} };

export class RecordSource implements Source {
  readonly name = "records";
  readonly options = {};
  readonly #feeds = new Set<Feed>();

  open(feed: Feed): ReturnType<Source["open"]> {
    this.#feeds.add(feed);
    return { lag: () => 0, problems: () => [], close: () => this.#feeds.delete(feed) };
  }

  add(records: Iterable<EventRecord>): void {
    const batch: Fields[] = [];
    try {
      for (const record of records) {
        if (batch.push(fieldsOf(record)) === BATCH_RECORDS) this.#spread(batch.splice(0));
      }
    } finally {
      this.#spread(batch);
    }
  }

  #spread(batch: readonly Fields[]): void {
    for (const { options, timeline, count } of batch.length > 0 ? this.#feeds : []) {
      const sink = new EventSink(SCHEMA, options, [{ selection: options, destination: timeline }]);
      readEntries(
        batch,
        (fields) => ({ fields }),
        (fields) => JSON.stringify(fields),
        sink,
      );
      count(sink.outcomes()[0]);
    }
  }
}

function fieldsOf(record: unknown): Fields {
  if (typeof record !== "object" || record === null) {
    throw new InputError('a record must be an object, such as { src_ip: "192.0.2.1" }');
  }
  const fields: Fields = {};
  for (const [name, value] of Object.entries(record)) {
    if (value instanceof Date) fields[name] = value.toJSON();
    else if (typeof value === "string") fields[name] = canonicalText(value);
    else if (typeof value === "number") fields[name] = String(value);
  }
  return fields;
}
