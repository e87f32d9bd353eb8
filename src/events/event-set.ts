import { InputError, LimitError, UsageError } from "../errors.js";
import { Collector, type HashedStrings } from "../kernel/collector.js";
import { WHOLE_ADDRESS, scanList } from "../kernel/list.js";
import { lowerBound } from "../kernel/sparse-filters.js";
import { type HashKey, encodeStrings, sliceStrings } from "../kernel/strings.js";
import { EVENT_BYTES_MAX, FILE_EXPANSION_MAX } from "../limits.js";
import { quote } from "./text.js";

/** One monitor's distinct events, frozen, in the order of their hashes under a round's key. */
export type EventSet = HashedStrings;

/**
 * How a program's strings are compared. As `text` they must match exactly. As `addresses`, every
 * spelling of an IP address is one event, a range stands for each address in it, and anything
 * else is an error.
 */
export type EventKind = "text" | "addresses";

/** Strings go to the kernel in batches of about this many bytes. */
const BATCH_BYTES = 2 ** 18;

/** The events of a set whose hashes are at least `first` and below `end`, without a copy. */
export function sliceByHash(set: EventSet, first: bigint, end: bigint): EventSet {
  const from = lowerBound(set.hashes, first);
  const to = lowerBound(set.hashes, end);
  return { ...set, ...sliceStrings(set, from, to), hashes: set.hashes.subarray(from, to) };
}

/** Gives a set's memory back now. The garbage collector would let those of several rounds pile up. */
export function discardSet({ bytes }: EventSet): void {
  // What is sent to a closed port is freed at once.
  const { port1 } = new MessageChannel();
  port1.close();
  port1.postMessage(undefined, [bytes.buffer as ArrayBuffer]);
}

/** Makes a set of a program's strings. With `shared`, other threads can read it. */
export function eventSetOf(
  events: Iterable<string>,
  kind: EventKind,
  key: HashKey,
  shared = false,
): EventSet {
  checkEvents(events, kind);

  const collector = new Collector(key);
  try {
    for (const batch of batchesOf(events)) {
      if (kind === "text") collector.add(encodeStrings(batch));
      else collectAddresses(batch, collector);
    }
    return collector.finish(shared);
  } finally {
    collector.close();
  }
}

/** Throws unless the arguments have the types that they claim. */
export function checkEvents(events: unknown, kind: string): void {
  if (kind !== "text" && kind !== "addresses") {
    throw new UsageError(`the kind of events must be "text" or "addresses", not ${quote(kind)}`);
  }
  if (typeof events !== "object" || events === null || !(Symbol.iterator in events)) {
    throw new UsageError(
      "a monitor's events must be an array, a Set or another iterable of strings",
    );
  }
}

function* batchesOf(events: Iterable<unknown>): Generator<string[]> {
  let batch: string[] = [];
  let size = 0;
  for (const event of events) {
    if (typeof event !== "string") {
      throw new InputError(
        `an event must be a string, not ${event === null ? "null" : typeof event}`,
      );
    }
    // Half a surrogate pair has no UTF-8, and replacing it would merge different events.
    if (!event.isWellFormed())
      throw new InputError(`the event ${quote(event)} is not valid Unicode`);
    if (3 * event.length > EVENT_BYTES_MAX && Buffer.byteLength(event) > EVENT_BYTES_MAX) {
      throw new LimitError(`the event ${quote(event)} is longer than ${EVENT_BYTES_MAX} bytes`);
    }

    batch.push(event);
    size += event.length + 1;
    if (size >= BATCH_BYTES) {
      yield batch;
      batch = [];
      size = 0;
    }
  }
  if (batch.length > 0) yield batch;
}

function collectAddresses(batch: readonly string[], collector: Collector): void {
  const refuse = (event: string): InputError =>
    new InputError(`${quote(event)} is not an IP address, nor a range narrow enough to expand`);

  const broken = batch.find((event) => /[\r\n]/.test(event));
  if (broken !== undefined) throw refuse(broken);

  const rules = {
    interprets: true,
    textKinds: [],
    prefix: WHOLE_ADDRESS,
    expansionLeft: FILE_EXPANSION_MAX,
  };
  const { tallies } = scanList(Buffer.from(`${batch.join("\n")}\n`), rules, collector);
  const other = tallies.find(({ kind }) => kind !== "address");
  if (other) throw refuse(batch[other.index]);
}
