import { closeSync, constants, fstatSync, openSync } from "node:fs";
import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import { InputError, WidespreadError } from "../../errors.js";
import { describeError, errorCode } from "../../platform/system-errors.js";
import { CHUNK_BYTES, type Chunks } from "../chunks.js";
import { noteOf } from "../notes.js";
import { readStream, settingsFor } from "../read-file.js";
import { SAMPLE_BYTES } from "../recognise.js";
import type { Feed } from "./progress.js";
import { type ReadPosition, digestAt, fits, readAt } from "./read-position.js";
import { MAGIC_BYTES, type StreamReader, openStreamReader } from "./stream-reader.js";

/** A file that is read whole is read when it has been still for so long, or else when overdue. */
const STILL_MS = 300;
const OVERDUE_MS = 10_000;

/** One open file, whatever it is renamed to. */
export class FollowedFile {
  readonly descriptor: number;
  readonly inode: string;
  origin: string;
  /** When it was last written to. */
  writtenAt = 0;
  size = 0;

  readonly #feed: Feed;
  #reader: StreamReader | undefined;
  #failure: string | undefined;
  /** All that has been pushed, and the part of it that has been accounted for. */
  #pushed: ReadPosition;
  #done: ReadPosition;
  #wholeReadAt = 0;

  constructor(
    public path: string,
    feed: Feed,
  ) {
    this.origin = path;
    this.descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const { dev, ino } = fstatSync(this.descriptor, { bigint: true });
    this.inode = `${dev}:${ino}`;
    this.#pushed = this.#done = this.#positionAt(0);

    const moment = () => {
      const general = feed.timeline.moment();
      return { ...general, arrival: Math.min(general.now, this.writtenAt) };
    };
    this.#feed = { ...feed, timeline: { ...feed.timeline, moment } };
  }

  get position(): ReadPosition {
    const wholeAt = this.#done.offset === this.size ? this.writtenAt : undefined;
    return { ...this.#done, origin: this.origin, wholeAt };
  }

  /** Why some of it has not been read. */
  get problem(): string | undefined {
    return this.#failure ?? this.#reader?.problem;
  }

  get unreadBytes(): number {
    return this.#failure
      ? 0
      : Math.max(0, this.size - Math.max(this.#pushed.offset, this.#done.offset));
  }

  get hasUnfinishedLine(): boolean {
    return !this.problem && this.#pushed.offset > this.#done.offset;
  }

  /** Looks for changes. If what was read is gone, it starts again, and returns the old bookmark. */
  inspect(): ReadPosition | undefined {
    const { size, mtimeMs } = fstatSync(this.descriptor);
    if (size === this.size && mtimeMs === this.writtenAt) return undefined;
    this.size = size;
    this.writtenAt = mtimeMs;

    const isIntact = fits(this.#pushed, this.descriptor) && fits(this.#done, this.descriptor);
    if (isIntact && (this.#reader || !this.#failure)) return undefined;

    const former = this.position;
    this.skipTo(0);
    this.origin = this.path;
    return former;
  }

  /** Goes on from where this file, or the one that it is a copy of, was left. */
  resume({ offset, origin }: ReadPosition): void {
    this.skipTo(offset);
    this.origin = origin;
  }

  /** Takes the bytes before an offset as read. */
  skipTo(offset: number): void {
    this.#countUnfinishedLine();
    this.#reader = this.#failure = undefined;
    this.#pushed = this.#positionAt(0);
    this.#done = this.#positionAt(offset);
  }

  /** Reads as far as `inspect` saw, or until the signal. A failure becomes its `problem`. */
  async read(signal: AbortSignal): Promise<void> {
    if (this.unreadBytes === 0) return;
    // Until its first record is whole, more of it may show a file to be of another kind.
    if (this.#done.offset === 0 && this.#pushed.offset < SAMPLE_BYTES) this.#reader = undefined;
    try {
      const start = this.#reader ? undefined : readAt(this.descriptor, 0, SAMPLE_BYTES);
      if (start && start.length < MAGIC_BYTES && !start.includes("\n")) {
        this.size = start.length;
        this.#pushed = this.#positionAt(start.length);
        return;
      }
      if (start) {
        this.#reader = await openStreamReader(start, this.#feed);
        this.#pushed = this.#positionAt(0);
      }
      await (this.#reader ? this.#readOn(this.#reader, signal) : this.#readWhole(signal));
    } catch (error) {
      if (!(error instanceof WidespreadError) && errorCode(error) === undefined) throw error;
      this.#failure = describeError(error);
    }
  }

  close(): void {
    this.#countUnfinishedLine();
    closeSync(this.descriptor);
  }

  async #readOn(reader: StreamReader, signal: AbortSignal): Promise<void> {
    while (this.#pushed.offset < this.size && !signal.aborted) {
      const from = this.#pushed.offset;
      const isReplay = from < this.#done.offset;
      const end = Math.min(isReplay ? this.#done.offset : this.size, from + CHUNK_BYTES);
      let chunk = readAt(this.descriptor, from, end - from);
      const next = this.#positionAt(from + chunk.length);
      // It has been truncated since it was inspected, so this chunk may not follow the last.
      if (chunk.length === 0 || !fits(this.#pushed, this.descriptor)) return;

      if (isReplay) chunk = chunk.subarray(0, chunk.lastIndexOf("\n") + 1 || undefined);
      await reader.push(chunk, isReplay);

      if (!isReplay) {
        this.#pushed = next;
        const held = reader.heldBytes;
        if (next.offset - held > this.#done.offset)
          this.#done = held === 0 ? next : this.#positionAt(next.offset - held);
      } else {
        const leaps = reader.canLeap === true && reader.heldBytes === 0;
        this.#pushed = leaps ? this.#done : this.#positionAt(from + chunk.length);
      }
      await yieldToEventLoop();
    }
  }

  /** Its records have their own times, or take the file's, so reading it again does no harm. */
  async #readWhole(signal: AbortSignal): Promise<void> {
    const now = Date.now();
    this.#wholeReadAt ||= now;
    if (Math.abs(now - this.writtenAt) < STILL_MS && now - this.#wholeReadAt < OVERDUE_MS) return;

    const end = this.#positionAt(this.size);
    const { options, timeline, count } = this.#feed;
    const reading = {
      settings: settingsFor(options, options),
      consumers: [{ selection: options, destination: timeline }],
      writtenAt: this.writtenAt,
      mayGrow: true,
    };
    const reports = (
      await readStream(this.path, this.#chunksUpTo(end.offset, signal), reading)
    ).flat();
    if (signal.aborted) return;

    reports.forEach(count);
    this.#wholeReadAt = 0;
    const damage = reports.find((report) => report.damage)?.damage;
    if (damage) throw new InputError(damage);
    this.#pushed = this.#done = end;
  }

  async *#chunksUpTo(end: number, signal: AbortSignal): Chunks {
    for (let at = 0; at < end; at += CHUNK_BYTES) {
      // To end quietly here would make a line of what may be a part of one.
      if (signal.aborted) throw new InputError("the reading was stopped");
      yield readAt(this.descriptor, at, Math.min(CHUNK_BYTES, end - at));
      await yieldToEventLoop();
    }
  }

  #countUnfinishedLine(): void {
    if (!this.#reader || !this.hasUnfinishedLine) return;
    this.#feed.count({
      records: 1,
      events: 0,
      notes: [noteOf("malformed", 0, "(a last line with no end)")],
    });
  }

  #positionAt(offset: number): ReadPosition {
    const { origin, inode, descriptor } = this;
    return { origin, inode, offset, digest: digestAt(descriptor, offset), seenAt: Date.now() };
  }
}
