// Bytes that arrive once and cannot be read again, as on standard input or a syslog port.
import { InputError, WidespreadError } from "../../errors.js";
import { CHUNK_BYTES } from "../../ingest/chunks.js";
import type { Feed, Problem } from "../../ingest/follow/feed.js";
import {
  MAGIC_BYTES,
  type StreamReader,
  openStreamReader,
} from "../../ingest/follow/stream-reader.js";
import { SAMPLE_BYTES } from "../../ingest/recognise.js";
import type { SourceReader } from "./source.js";

interface Listener {
  readonly feed: Feed;
  /** The last time at which its rules missed a part of the stream, or zero. */
  missedAt: number;
  reader?: StreamReader;
  failure?: string;
}

interface BroadcastReader extends SourceReader {
  readonly listener: Listener;
}

/** Gives every byte that is pushed to all the readers that are open at that time. */
export class Broadcast {
  /** How many bytes have been pushed and not yet read. */
  waitingBytes = 0;

  readonly #listeners = new Set<Listener>();
  /** A reader that opens later gets the stream's start, for its header, and its unfinished line. */
  #start: Buffer = Buffer.alloc(0);
  #unfinished: Buffer = Buffer.alloc(0);
  #pushedBytes = 0;
  #queue = Promise.resolve();
  /** Whether some listeners have had the current chunk and others have not. */
  #isMidChunk = false;

  /** `problemsOfSource` gives what the source itself has to report about a window. */
  constructor(
    private readonly name: string,
    private readonly problemsOfSource: (since: number) => Problem[],
    private readonly openReader = openStreamReader,
  ) {}

  /** The position is the listener's `missedAt`. */
  open(feed: Feed, position: unknown): BroadcastReader {
    const missedAt = (position as number | undefined) ?? (this.#pushedBytes > 0 ? Date.now() : 0);
    const listener: Listener = { feed, missedAt };
    this.#listeners.add(listener);
    return {
      listener,
      poll: () => this.#queue,
      absorb: (other) => this.#merge(listener, other.listener),
      position: () => listener.missedAt,
      lag: () => (this.waitingBytes > CHUNK_BYTES ? this.waitingBytes : 0),
      problems: (since) => [...this.problemsOfSource(since), ...this.#problemsOf(listener, since)],
      close: () => this.#listeners.delete(listener),
    };
  }

  /** Resolves once all readers have read the bytes. */
  push(bytes: Buffer): Promise<void> {
    this.waitingBytes += bytes.length;
    this.#queue = this.#queue.then(async () => {
      for (let at = 0; at < bytes.length; at += CHUNK_BYTES)
        await this.#distribute(bytes.subarray(at, at + CHUNK_BYTES));
      this.waitingBytes -= bytes.length;
    });
    return this.#queue;
  }

  /** Takes the last line, even if it has no line break. */
  async end(): Promise<void> {
    if (this.#pushedBytes > 0 && this.#pushedBytes < MAGIC_BYTES)
      await this.push(Buffer.from("\n"));
    for (const { reader, failure } of this.#listeners) if (!failure) reader?.end?.();
  }

  /** A later listener has caught up when the part that it missed has left every window. */
  #merge(listener: Listener, other: Listener): boolean {
    const since = Math.min(listener.feed.since(), other.feed.since());
    const haveSameGap =
      listener.missedAt === other.missedAt || !(hasGap(listener, since) || hasGap(other, since));
    const readAlike =
      !listener.failure &&
      (other.reader?.layout ?? listener.reader?.layout) === listener.reader?.layout;
    return haveSameGap && readAlike && !this.#isMidChunk && this.#listeners.delete(other);
  }

  #problemsOf(listener: Listener, since: number): Problem[] {
    const gap = hasGap(listener, since)
      ? "it cannot be read back for a new rule, which lacks a part of its window"
      : undefined;
    const loss = listener.failure ?? listener.reader?.problem ?? gap;
    return loss ? [{ text: `${this.name}: ${loss}`, isLoss: true }] : [];
  }

  async #distribute(chunk: Buffer): Promise<void> {
    const start =
      this.#start.length < SAMPLE_BYTES ? Buffer.concat([this.#start, chunk]) : this.#start;
    const showsItsKind = start.length >= MAGIC_BYTES || start.includes("\n");

    this.#isMidChunk = true;
    for (const listener of showsItsKind ? this.#listeners : []) {
      if (listener.failure) continue;
      try {
        listener.reader ??= await this.#openMidStream(listener.feed, start);
        listener.reader.push(chunk);
      } catch (error) {
        if (!(error instanceof WidespreadError)) throw error;
        listener.failure = error.message;
      }
    }
    this.#isMidChunk = false;

    const rest = chunk.subarray(chunk.lastIndexOf("\n") + 1);
    const joined = rest.length < chunk.length ? rest : Buffer.concat([this.#unfinished, rest]);
    this.#unfinished = Buffer.from(joined.subarray(0, CHUNK_BYTES));
    this.#start = start;
    this.#pushedBytes += chunk.length;
  }

  /** Opens a reader, and brings it to the place where the next chunk begins. */
  async #openMidStream(feed: Feed, start: Buffer): Promise<StreamReader> {
    const reader = await this.openReader(start.subarray(0, SAMPLE_BYTES), feed);
    if (!reader) {
      throw new InputError(
        "a stream must be a capture, or lines of UTF-8; unpack or convert it first",
      );
    }

    const isAllKept = this.#pushedBytes === this.#start.length;
    if (isAllKept) {
      reader.push(this.#start);
      return reader;
    }
    if (!reader.end) throw new InputError("a capture cannot be joined midway; restart the monitor");

    reader.push(start.subarray(0, start.lastIndexOf("\n", SAMPLE_BYTES) + 1), true);
    reader.push(this.#unfinished);
    return reader;
  }
}

function hasGap({ missedAt }: Listener, since: number): boolean {
  return missedAt > 0 && missedAt >= since;
}
