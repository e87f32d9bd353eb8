// The source for records that a program hands to its embedded monitor.
import { InputError } from "../../errors.js";
import { canonicalText } from "../../events/text.js";
import { type Feed, fanOut } from "../../ingest/follow/feed.js";
import { type Fields, readEntries } from "../../ingest/readers/entries.js";
import type { Source, SourceReader } from "./source.js";

/** Values by the names that rules use, such as `src_ip`. Without a `time`, it happened just now. */
export type EventRecord = Readonly<Record<string, string | number | Date | undefined>>;

const BATCH_RECORDS = 2 ** 12;
const SCHEMA = { format: "records", fields: [], common: {} };

export class RecordSource implements Source {
  readonly name = "records";
  readonly settings = {};
  readonly #feeds = new Set<Feed>();

  open(feed: Feed): SourceReader {
    this.#feeds.add(feed);
    return {
      // Records are delivered as they are added, so all readers are always at the same place.
      absorb: (other) => {
        other.close();
        return true;
      },
      lag: () => 0,
      problems: () => [],
      close: () => this.#feeds.delete(feed),
    };
  }

  add(records: Iterable<EventRecord>): void {
    const batch: Fields[] = [];
    try {
      for (const record of records) {
        if (batch.push(fieldsOf(record)) === BATCH_RECORDS) this.#deliver(batch.splice(0));
      }
    } finally {
      this.#deliver(batch);
    }
  }

  #deliver(batch: readonly Fields[]): void {
    if (batch.length === 0) return;
    for (const feed of this.#feeds) {
      fanOut(feed, SCHEMA, (sink) =>
        readEntries(
          batch,
          (fields) => ({ fields }),
          (fields) => JSON.stringify(fields),
          sink,
        ),
      );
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
