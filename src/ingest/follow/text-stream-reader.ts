// Reads text that keeps growing, line by line, and recognises its format as the lines come.
import { InputError } from "../../errors.js";
import { CHUNK_BYTES } from "../chunks.js";
import type { LineBlock } from "../clean.js";
import type { Reader, Sink } from "../format.js";
import type { ListFormat } from "../formats/list.js";
import { LineSplitter } from "../lines.js";
import { ListReader } from "../list-events.js";
import { Notes } from "../notes.js";
import { readerFor } from "../read-file.js";
import { SAMPLE_BYTES } from "../recognise.js";
import { type Feed, countUnfinishedLine, fanOut } from "./feed.js";

/** This many zero bytes in a row are a hole that a crash or a truncation left, not part of a line. */
const HOLE = Buffer.alloc(64);

const SAMPLE_LINES = 100;

const ignore = (): void => undefined;

/**
 * The first lines may be too few to show the format. So it is recognised again with each of them,
 * until there are enough, and they are delivered again if the answer changes.
 */
export class TextStreamReader {
  problem: string | undefined;

  readonly #splitter = new LineSplitter();
  #pushedBytes = 0;
  /** The first lines, which are kept for as long as they are needed to recognise the format. */
  #head = Buffer.alloc(0);
  #isFormatSettled = false;
  #hasListGivenEvents = false;
  #reader: Reader | ListFormat | undefined;

  constructor(private readonly feed: Feed) {}

  get heldBytes(): number {
    return this.#reader === undefined ? this.#pushedBytes : this.#splitter.heldBytes;
  }

  get canSkipAhead(): boolean {
    const reader = this.#reader;
    return this.#isFormatSettled && (typeof reader === "string" || reader?.held === undefined);
  }

  get layout(): string | undefined {
    return layoutOf(this.#reader);
  }

  push(chunk: Buffer, isReplay = false): void {
    this.#pushedBytes += chunk.length;
    for (let rest = chunk; rest.length > 0;) {
      if (this.#splitter.heldBytes === 0) rest = withoutLeadingZeros(rest);
      const hole = rest.includes(0) ? rest.indexOf(HOLE) : -1;
      const end = hole < 0 ? rest.length : hole;

      for (const block of this.#splitter.push(rest.subarray(0, end))) this.#take(block, isReplay);
      if (hole >= 0) this.#dropUnfinishedLine(isReplay);
      rest = rest.subarray(end);
    }

    // The writer has paused after a whole line, so a quote that is still open is a stray one.
    const reader = this.#reader;
    const hasPaused = chunk.length < CHUNK_BYTES && this.#splitter.heldBytes === 0;
    if (hasPaused && typeof reader === "object" && reader.held)
      this.#withSink(reader, isReplay, (sink) => reader.end?.(sink));

    // The read position moves past these lines, so a row that waited on could be lost in a crash.
    this.#giveWaitingRows();
  }

  end(): void {
    for (const block of this.#splitter.end()) this.#take(block, false);
    this.#giveWaitingRows();
  }

  #giveWaitingRows(): void {
    const reader = this.#reader;
    if (typeof reader === "object" && reader.hasWaitingRows)
      this.#withSink(reader, false, (sink) => reader.end?.(sink));
  }

  /** A part of a line could read as another event: 192.0.2.1 for 192.0.2.123. */
  #dropUnfinishedLine(isReplay: boolean): void {
    for (const { bytes } of this.#splitter.end())
      if (!isReplay) countUnfinishedLine(this.feed, bytes);
  }

  #take(block: LineBlock, isReplay: boolean): void {
    // What looked like a list, and has given no event, may have been the banner of a log.
    const mayBeBanner = typeof this.#reader === "string" && !this.#hasListGivenEvents;
    if (this.#isFormatSettled && mayBeBanner && !isReplay) {
      this.#head = Buffer.alloc(0);
      this.#isFormatSettled = false;
    }

    if (this.#isFormatSettled && this.#reader) this.#read(this.#reader, block, isReplay);
    else this.#recogniseAndRead(block, isReplay);
  }

  #recogniseAndRead(block: LineBlock, isReplay: boolean): void {
    this.#giveWaitingRows();
    const earlier = { bytes: this.#head, notes: [] };
    const formerLayout = this.layout;
    this.#head = Buffer.concat([this.#head, block.bytes]);
    this.#isFormatSettled =
      this.#head.length >= SAMPLE_BYTES || this.#head.toString().split("\n").length > SAMPLE_LINES;

    const reader = this.#recognise();
    if (reader === undefined) return;

    if (earlier.bytes.length > 0)
      this.#read(reader, earlier, isReplay || this.layout === formerLayout);
    this.#read(reader, block, isReplay);

    // A list needs its sample for every block. The copy lets go of the rest of the head.
    if (this.#isFormatSettled)
      this.#head = typeof reader === "string" ? Buffer.from(this.#sample()) : Buffer.alloc(0);
  }

  #recognise(): Reader | ListFormat | undefined {
    this.#reader = undefined;
    this.problem = undefined;
    try {
      this.#reader = readerFor(this.#sample(), this.feed.settings, this.feed.subscribers());
    } catch (error) {
      if (this.#isFormatSettled || !(error instanceof InputError)) throw error;
      this.problem = error.message;
    }
    return this.#reader;
  }

  #sample(): Buffer {
    return this.#head.subarray(0, this.#head.indexOf("\n", SAMPLE_BYTES) + 1 || undefined);
  }

  #read(reader: Reader | ListFormat, block: LineBlock, isReplay: boolean): void {
    if (typeof reader === "string") {
      if (!isReplay) this.#readList(reader, block);
      return;
    }
    this.#withSink(reader, isReplay, (sink) => {
      for (const note of block.notes) sink.notes.add(note);
      reader.read(block.bytes, sink);
      if (isReplay && reader.hasWaitingRows) reader.end?.(sink);
    });
  }

  #readList(format: ListFormat, block: LineBlock): void {
    const subscribers = this.feed.subscribers();
    const list = new ListReader(this.#sample(), format, this.feed.settings, subscribers);
    try {
      list.push(block);
      list.finish().forEach((outcome, i) => {
        this.#hasListGivenEvents ||= outcome.events > 0;
        subscribers[i].count(outcome);
      });
    } finally {
      list.close();
    }
  }

  /** In a replay the reader still sees the lines, but its records go nowhere. */
  #withSink(reader: Reader, isReplay: boolean, read: (sink: Sink) => void): void {
    if (isReplay)
      read({ sources: [], notes: new Notes(), wantsEvidence: true, take: ignore, pass: ignore });
    else fanOut(this.feed, reader, read);
  }
}

function layoutOf(reader: Reader | ListFormat | undefined): string | undefined {
  return typeof reader === "object" ? JSON.stringify([reader.format, reader.common]) : reader;
}

function withoutLeadingZeros(bytes: Buffer): Buffer {
  let start = 0;
  while (bytes[start] === 0) start++;
  return bytes.subarray(start);
}
