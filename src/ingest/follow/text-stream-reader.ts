import { InputError } from "../../errors.js";
import { CHUNK_BYTES } from "../chunks.js";
import type { LineBlock } from "../clean.js";
import type { Reader, Sink } from "../format.js";
import type { ListFormat } from "../formats/list.js";
import { LineSplitter } from "../lines.js";
import { ListReader } from "../list-events.js";
import { Notes, noteOf } from "../notes.js";
import { readerFor, settingsFor } from "../read-file.js";
import { SAMPLE_BYTES } from "../recognise.js";
import { EventSink } from "../select/event-sink.js";
import type { Feed } from "./progress.js";

/** So many zero bytes in a row are a hole that a crash or a truncation left, not a line's own. */
const HOLE = Buffer.alloc(64);

const SAMPLE_LINES = 100;

const ignore = (): void => undefined;

/**
 * Text that grows. Its first lines may be too few to show its format, so that is recognised anew
 * with each of them, and they are read again if the answer changes.
 */
export class TextStreamReader {
  problem: string | undefined;

  readonly #splitter = new LineSplitter();
  #pushedBytes = 0;
  #head = Buffer.alloc(0);
  #isSettled = false;
  #hasListed = false;
  #reader: Reader | ListFormat | undefined;

  constructor(private readonly feed: Feed) {}

  get heldBytes(): number {
    return this.#reader === undefined ? this.#pushedBytes : this.#splitter.heldBytes;
  }

  get canLeap(): boolean {
    const reader = this.#reader;
    return this.#isSettled && (typeof reader === "string" || reader?.held === undefined);
  }

  async push(chunk: Buffer, isReplay = false): Promise<void> {
    this.#pushedBytes += chunk.length;
    for (let rest = chunk; rest.length > 0;) {
      if (this.#splitter.heldBytes === 0) rest = withoutLeadingZeros(rest);
      const hole = rest.includes(0) ? rest.indexOf(HOLE) : -1;
      const end = hole < 0 ? rest.length : hole;

      for (const block of this.#splitter.push(rest.subarray(0, end)))
        await this.#take(block, isReplay);
      if (hole >= 0) this.#dropUnfinishedLine(isReplay);
      rest = rest.subarray(end);
    }

    // The writer has paused after a whole line, so a quote that is still open is a stray one.
    const reader = this.#reader;
    const hasPaused = chunk.length < CHUNK_BYTES && this.#splitter.heldBytes === 0;
    if (hasPaused && typeof reader === "object" && reader.held)
      this.#feedSink(reader, isReplay, (sink) => reader.end?.(sink));
  }

  async end(): Promise<void> {
    for (const block of this.#splitter.end()) await this.#take(block, false);
  }

  /** A part of a line could read as another event: 192.0.2.1 for 192.0.2.123. */
  #dropUnfinishedLine(isReplay: boolean): void {
    for (const { bytes } of this.#splitter.end()) {
      if (!isReplay)
        this.feed.count({ records: 1, events: 0, notes: [noteOf("malformed", 0, bytes)] });
    }
  }

  async #take(block: LineBlock, isReplay: boolean): Promise<void> {
    // A list that has given no event may have been the banner of a log.
    if (this.#isSettled && typeof this.#reader === "string" && !this.#hasListed && !isReplay) {
      this.#head = Buffer.alloc(0);
      this.#isSettled = false;
    }
    if (this.#isSettled && this.#reader) return this.#read(this.#reader, block, isReplay);

    const earlier = { bytes: this.#head, notes: [] };
    const former = this.#reader;
    this.#head = Buffer.concat([this.#head, block.bytes]);
    this.#isSettled =
      this.#head.length >= SAMPLE_BYTES || this.#head.toString().split("\n").length > SAMPLE_LINES;

    const reader = this.#recognise();
    if (reader === undefined) return;
    if (earlier.bytes.length > 0) {
      await this.#read(reader, earlier, isReplay || nameOf(reader) === nameOf(former));
    }
    await this.#read(reader, block, isReplay);
    if (this.#isSettled && typeof reader !== "string") this.#head = Buffer.alloc(0);
  }

  #recognise(): Reader | ListFormat | undefined {
    this.#reader = this.problem = undefined;
    try {
      const { options, timeline } = this.feed;
      const consumers = [{ selection: options, destination: timeline }];
      return (this.#reader = readerFor(this.#sample(), settingsFor(options, options), consumers));
    } catch (error) {
      if (this.#isSettled || !(error instanceof InputError)) throw error;
      this.problem = error.message;
      return undefined;
    }
  }

  #sample(): Buffer {
    return this.#head.subarray(0, this.#head.indexOf("\n", SAMPLE_BYTES) + 1 || undefined);
  }

  async #read(reader: Reader | ListFormat, block: LineBlock, isReplay: boolean): Promise<void> {
    if (typeof reader === "object") {
      this.#feedSink(reader, isReplay, (sink) => {
        for (const note of block.notes) sink.notes.add(note);
        reader.read(block.bytes, sink);
      });
    } else if (!isReplay) {
      const { options, timeline, count } = this.feed;
      const list = new ListReader(this.#sample(), reader, options, [
        { selection: options, destination: timeline },
      ]);
      list.push(block);
      const [outcome] = list.finish();
      list.close();
      this.#hasListed ||= outcome.events > 0;
      count(outcome);
    }
  }

  #feedSink(reader: Reader, isReplay: boolean, use: (sink: Sink) => void): void {
    if (isReplay) {
      use({ sources: [], notes: new Notes(), take: ignore, pass: ignore });
      return;
    }

    // A sink takes the year of dates that lack one from when it is made, so none is kept.
    const { options, timeline, count } = this.feed;
    const sink = new EventSink(
      reader,
      options,
      [{ selection: options, destination: timeline }],
      timeline.moment().arrival,
    );
    use(sink);
    count(sink.outcomes()[0]);
  }
}

function nameOf(reader: Reader | ListFormat | undefined): string | undefined {
  return typeof reader === "object" ? JSON.stringify([reader.format, reader.common]) : reader;
}

function withoutLeadingZeros(bytes: Buffer): Buffer {
  let start = 0;
  while (bytes[start] === 0) start++;
  return bytes.subarray(start);
}
