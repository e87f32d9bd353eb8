// A stream cannot be read again, so what arrives is handed to all rules at once.
import { InputError, WidespreadError } from "../../errors.js";
import { CHUNK_BYTES } from "../../ingest/chunks.js";
import type { Feed, Problem } from "../../ingest/follow/progress.js";
import {
  MAGIC_BYTES,
  type StreamReader,
  openStreamReader,
} from "../../ingest/follow/stream-reader.js";
import { SAMPLE_BYTES } from "../../ingest/recognise.js";
import type { Reading } from "./source.js";

interface Listener {
  readonly feed: Feed;
  reader?: StreamReader;
  failure?: string;
}

export class Broadcast {
  /** What its owner has to say about the stream. */
  problems: Problem[] = [];
  /** How many bytes have been pushed and not yet read. */
  waitingBytes = 0;

  readonly #listeners = new Set<Listener>();
  /** The stream's start, which has its header, and its latest unfinished line: for a new rule. */
  #start: Buffer = Buffer.alloc(0);
  #unfinished: Buffer = Buffer.alloc(0);
  #pushedBytes = 0;
  #queue = Promise.resolve();

  constructor(
    private readonly name: string,
    private readonly intakeFor = openStreamReader,
  ) {}

  /** The position is the last time at which the rule missed something, or zero. */
  open(feed: Feed, position: unknown): Reading {
    const listener: Listener = { feed };
    const missedAt = (position as number | undefined) ?? (this.#pushedBytes > 0 ? Date.now() : 0);
    this.#listeners.add(listener);
    return {
      poll: () => this.#queue,
      position: () => missedAt,
      lag: () => (this.waitingBytes > CHUNK_BYTES ? this.waitingBytes : 0),
      problems: () => {
        const hasGap = missedAt > 0 && missedAt >= feed.timeline.moment().since;
        const gap = hasGap
          ? "it cannot be read back for a new rule, which lacks a part of its window"
          : undefined;
        const loss = listener.failure ?? listener.reader?.problem ?? gap;
        return [
          ...this.problems,
          ...(loss ? [{ text: `${this.name}: ${loss}`, isLoss: true }] : []),
        ];
      },
      close: () => this.#listeners.delete(listener),
    };
  }

  /** Resolves once all rules have read it. */
  push(bytes: Buffer): Promise<void> {
    this.waitingBytes += bytes.length;
    return (this.#queue = this.#queue.then(async () => {
      for (let at = 0; at < bytes.length; at += CHUNK_BYTES)
        await this.#spread(bytes.subarray(at, at + CHUNK_BYTES));
      this.waitingBytes -= bytes.length;
    }));
  }

  async end(): Promise<void> {
    if (this.#pushedBytes > 0 && this.#pushedBytes < MAGIC_BYTES)
      await this.push(Buffer.from("\n"));
    for (const { reader, failure } of this.#listeners) if (!failure) await reader?.end?.();
  }

  async #spread(chunk: Buffer): Promise<void> {
    const start =
      this.#start.length < SAMPLE_BYTES ? Buffer.concat([this.#start, chunk]) : this.#start;
    const isTellable = start.length >= MAGIC_BYTES || start.includes("\n");

    for (const listener of isTellable ? this.#listeners : []) {
      try {
        if (!listener.failure)
          await (listener.reader ??= await this.#join(listener, start)).push(chunk);
      } catch (error) {
        if (!(error instanceof WidespreadError)) throw error;
        listener.failure = error.message;
      }
    }

    const rest = chunk.subarray(chunk.lastIndexOf("\n") + 1);
    const joined = rest.length < chunk.length ? rest : Buffer.concat([this.#unfinished, rest]);
    this.#unfinished = Buffer.from(joined.subarray(0, CHUNK_BYTES));
    this.#start = start;
    this.#pushedBytes += chunk.length;
  }

  async #join({ feed }: Listener, start: Buffer): Promise<StreamReader> {
    const reader = await this.intakeFor(start.subarray(0, SAMPLE_BYTES), feed);
    if (!reader)
      throw new InputError(
        "a stream must be a capture, or lines of UTF-8; unpack or convert it first",
      );

    if (this.#pushedBytes === this.#start.length) await reader.push(this.#start);
    else if (!reader.end)
      throw new InputError("a capture cannot be joined midway; restart the monitor");
    else {
      await reader.push(start.subarray(0, start.lastIndexOf("\n", SAMPLE_BYTES) + 1), true);
      await reader.push(this.#unfinished);
    }
    return reader;
  }
}
