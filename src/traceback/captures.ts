// Reads the frames of packet capture files, and merges several captures of one router by time.
import { statSync } from "node:fs";
import { InputError, LimitError, withErrorPrefix } from "../errors.js";
import { unpack } from "../ingest/archives/unpack.js";
import { Frames, framesOf, isTime } from "../ingest/capture/frames.js";
import { openPcap } from "../ingest/capture/pcap.js";
import { openPcapng } from "../ingest/capture/pcapng.js";
import { CorruptInput, STANDARD_INPUT, readChunks } from "../ingest/chunks.js";
import { labelOf } from "../ingest/read-file.js";
import { MERGED_CAPTURES_MAX } from "../limits.js";

/** Merging frame by frame would starve the kernel, so each capture runs this far ahead in turn. */
const LEAD_SECONDS = 0.02;

/** A capture that begins this soon after the others have ended is the next of a rotation. */
const ROTATION_SECONDS = 1;

const EARLY_SECONDS = 10;

const NO_FRAMES = new Frames();

/** A batch is valid until the next is asked for. None is empty. */
export async function* readCapture(path: string): AsyncGenerator<Frames, void> {
  const source = readChunks(path, () => undefined);
  try {
    const { chunks, start } = await unpack(source);
    const reader = openPcap(start) ?? openPcapng(start);
    if (!reader) {
      const what = start.length === 0 ? "it is empty" : "it is not a capture";
      throw new InputError(`${what}; give a pcap or pcapng file, as \`tcpdump -w\` writes them`);
    }
    for await (const frames of framesOf(chunks, reader)) if (frames.count > 0) yield frames;
  } finally {
    await source[Symbol.asyncIterator]().return?.();
  }
}

export interface Merging {
  take(frames: Frames, first: number, end: number): void;
  /** No capture covers the time from the last frame to the next. */
  gap(): void;
  /** A capture has ended long before another that ran beside it, and none has taken its place. */
  endedEarly(label: string): void;
  /** All of the file before that point has been taken. */
  damaged(message: string): void;
}

export async function mergeCaptures(paths: readonly string[], merging: Merging): Promise<void> {
  const waiting: Cursor[] = [];
  for (const path of paths) waiting.push(await Cursor.open(path));
  waiting.sort((a, b) => b.time - a.time);

  const running = new Set<Cursor>();
  const ended: Cursor[] = [];
  let latest = Infinity;
  for (;;) {
    const [first, second] = [...running, ...waiting.slice(-2).reverse()].sort(
      (a, b) => a.time - b.time,
    ) as Partial<Cursor[]>;
    if (!first) return;
    if (!running.has(first)) {
      if (running.size === 0 && first.time > latest + ROTATION_SECONDS) merging.gap();
      waiting.pop();
      ended.pop();
      if (running.add(first).size > MERGED_CAPTURES_MAX)
        throw new LimitError(`${MERGED_CAPTURES_MAX} captures of a router may run at one time`);
    }

    const hasMore = await first.advance((second?.time ?? Infinity) + LEAD_SECONDS, merging);
    latest = first.time;
    while (ended.length > 0 && latest > ended[0].time + EARLY_SECONDS)
      merging.endedEarly(labelOf(ended.splice(0, 1)[0].path));
    if (!hasMore && running.delete(first)) ended.push(first);
  }
}

/** A place in one capture. A file is open only from its first frame's turn to its last's. */
class Cursor {
  /** That of the next frame, or at the end of the last. */
  time = 0;

  #batches: AsyncGenerator<Frames, void>;
  #frames = NO_FRAMES;
  #next = 0;
  #damage: string | undefined;

  private constructor(readonly path: string) {
    this.#batches = readCapture(path);
  }

  static async open(path: string): Promise<Cursor> {
    const cursor = new Cursor(path);
    await cursor.#fill();
    if (path !== STANDARD_INPUT && statSync(path).isFile()) {
      await cursor.#batches.return();
      cursor.#batches = readCapture(path);
      cursor.#frames = NO_FRAMES;
    }
    return cursor;
  }

  /** Hands over frames up to a time, and at least one. Returns whether there are more. */
  async advance(until: number, merging: Merging): Promise<boolean> {
    if (await this.#fill()) {
      const { count, times } = this.#frames;
      let end = until === Infinity ? count : this.#next + 1;
      while (end < count && !(times[end] > until)) end++;
      this.#note(end - 1);
      merging.take(this.#frames, this.#next, end);
      this.#next = end;
      if (await this.#fill()) return true;
    }
    if (this.#damage) merging.damaged(this.#damage);
    return false;
  }

  async #fill(): Promise<boolean> {
    if (this.#next >= this.#frames.count) {
      try {
        this.#frames =
          (await withErrorPrefix(labelOf(this.path), () => this.#batches.next())).value ??
          NO_FRAMES;
      } catch (error) {
        if (!(error instanceof CorruptInput)) throw error;
        this.#damage = error.message;
        this.#frames = NO_FRAMES;
      }
      this.#next = 0;
    }
    if (this.#frames.count > 0) this.#note(this.#next);
    return this.#frames.count > 0;
  }

  #note(index: number): void {
    const time = this.#frames.times[index];
    if (isTime(time)) this.time = time;
  }
}
