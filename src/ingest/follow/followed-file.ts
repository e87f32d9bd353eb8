// One open file, which is read as it grows, whatever it is renamed to.
import { closeSync, constants, existsSync, fstatSync, openSync } from "node:fs";
import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import { InputError, WidespreadError } from "../../errors.js";
import { describeError, errorCode } from "../../platform/system-errors.js";
import { packingOf } from "../archives/unpack.js";
import { CHUNK_BYTES, type Chunks, CorruptInput } from "../chunks.js";
import { readStream } from "../read-file.js";
import { SAMPLE_BYTES } from "../recognise.js";
import { type Feed, countUnfinishedLine, withMoment } from "./feed.js";
import { PACKED_SUFFIX } from "./matching-files.js";
import { knownContentOf, readPackedFrom } from "./packed-copies.js";
import {
  type Look,
  type ReadPosition,
  anchorsUpTo,
  digestAt,
  fits,
  readAt,
} from "./read-position.js";
import { MAGIC_BYTES, type StreamReader, openStreamReader } from "./stream-reader.js";

/** A file that can only be read whole is read once it has been still this long, or is overdue. */
const STILL_MS = 300;
const OVERDUE_MS = 10_000;

/** Some file systems keep times in steps of two seconds. */
const COARSE_TIME_MS = 2000;

export interface ReadOptions {
  /** A file that is read line by line stops at this offset. */
  readonly limit?: number;
  /** Finds what has been read under other names, if this file may be a packed copy of that. */
  readonly positionsAt?: (anchor: string) => readonly ReadPosition[];
}

export class FollowedFile {
  readonly descriptor: number;
  readonly inode: string;
  /** The path under which its content was first read. */
  origin: string;
  /** Its time of modification and its size, as `inspect` last saw them. */
  modifiedAt = 0;
  size = 0;
  /** Its anchors, up to its position. */
  anchors: readonly string[] = [];

  readonly #feed: Feed;
  #reader: StreamReader | undefined;
  /** Why reading has stopped, until the file is truncated or replaced. */
  #failure: string | undefined;
  /** How far bytes have been given to the reader. It is behind `#delivered` during a replay. */
  #pushed: ReadPosition;
  /** How far records have been delivered. An unfinished line lies beyond it. */
  #delivered: ReadPosition;
  #waitingForStillnessSince = 0;
  /** When `inspect` last looked, or zero. */
  #lookedAt = 0;
  /** When it was last seen to change without its time of modification showing that. */
  #changedAt: number | undefined;

  constructor(
    public path: string,
    feed: Feed,
  ) {
    this.origin = path;
    this.descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const { dev, ino } = fstatSync(this.descriptor, { bigint: true });
    this.inode = `${dev}:${ino}`;
    this.#pushed = this.#delivered = this.#positionAt(0);

    // A record that states no time counts from the file's last write.
    this.#feed = withMoment(feed, (moment) => ({
      ...moment,
      arrival: Math.min(moment.now, this.writtenAt),
    }));
  }

  /** When it was last written to. On NFS or a shared folder, the file's own time may stay old. */
  get writtenAt(): number {
    return Math.max(this.modifiedAt, this.#changedAt ?? -Infinity);
  }

  get position(): ReadPosition {
    const { origin, anchors } = this;
    return { ...this.#delivered, origin, anchor: anchors.at(-1), lastLook: this.#lastLook() };
  }

  /** Why some of it has not been read. */
  get problem(): string | undefined {
    return this.#failure ?? this.#reader?.problem;
  }

  get layout(): string | undefined {
    return this.#reader?.layout;
  }

  get unreadBytes(): number {
    if (this.#failure) return 0;
    return Math.max(0, this.size - Math.max(this.#pushed.offset, this.#delivered.offset));
  }

  get hasUnfinishedLine(): boolean {
    return !this.problem && this.#pushed.offset > this.#delivered.offset;
  }

  /** Looks for changes. If the bytes that were read are gone, it starts over, and returns where it was. */
  inspect(): ReadPosition | undefined {
    const { size, mtimeMs } = fstatSync(this.descriptor);
    const before = this.#lastLook();
    const lookedAt = this.#lookedAt;
    this.#lookedAt = Date.now();
    if (size === this.size && mtimeMs === this.modifiedAt) return undefined;

    this.size = size;
    this.modifiedAt = mtimeMs;
    if (lookedAt > 0) this.compareWith(before, lookedAt);

    const isIntact = fits(this.#pushed, this.descriptor) && fits(this.#delivered, this.descriptor);
    const hasFailedWhole = this.#failure !== undefined && !this.#reader;
    if (isIntact && !hasFailedWhole) return undefined;

    const former = { ...this.position, lastLook: before };
    this.skipTo(0);
    this.origin = this.path;
    return former;
  }

  /** If it has changed since an earlier look, and its time does not show that, it was written now. */
  compareWith(before: Look, lookedAt: number): void {
    const isTimeStale =
      this.modifiedAt === before.modifiedAt || this.modifiedAt < lookedAt - COARSE_TIME_MS;
    // A packed file is given the time of its original once it has been written.
    const wasWritten = this.size !== before.size && isTimeStale && !this.#isPacked();
    this.#changedAt = wasWritten ? Date.now() : before.changedAt;
  }

  /** Goes on from where this file, or the one that it is a copy of, was left. */
  resume({ offset, origin }: ReadPosition): void {
    this.skipTo(offset);
    this.origin = origin;
  }

  /** Takes the bytes before an offset as read. */
  skipTo(offset: number): void {
    this.#countUnfinishedLine();
    this.recogniseAgain();
    this.anchors = [];
    this.#setDelivered(this.#positionAt(offset));
  }

  /** Makes the next read recognise the format anew, and replay what later lines depend on. */
  recogniseAgain(): void {
    this.#reader = undefined;
    this.#failure = undefined;
    this.#pushed = this.#positionAt(0);
  }

  /** Reads as far as `inspect` saw, or until the signal. A failure becomes the file's `problem`. */
  async read(signal: AbortSignal, { limit = Infinity, positionsAt }: ReadOptions): Promise<void> {
    if (this.unreadBytes === 0) return;
    try {
      // Until its first record is whole, more of a file may show it to be of another kind.
      if (this.#delivered.offset === 0 && this.#pushed.offset < SAMPLE_BYTES)
        this.#reader = undefined;
      if (!this.#reader && !(await this.#openReader())) return;

      if (this.#reader) await this.#readOn(this.#reader, Math.min(this.size, limit), signal);
      else await this.#readWhole(signal, positionsAt);
    } catch (error) {
      if (!(error instanceof WidespreadError) && errorCode(error) === undefined) throw error;
      // A read that was stopped has not failed. The next one takes it up again.
      if (!signal.aborted) this.#failure = describeError(error);
    }
  }

  close(): void {
    this.#countUnfinishedLine();
    closeSync(this.descriptor);
  }

  /** Returns false if the file is too short to tell what kind it is. */
  async #openReader(): Promise<boolean> {
    const start = readAt(this.descriptor, 0, SAMPLE_BYTES);
    if (start.length < MAGIC_BYTES && !start.includes("\n")) {
      this.size = start.length;
      this.#pushed = this.#positionAt(start.length);
      return false;
    }
    this.#reader = await openStreamReader(start, this.#feed);
    this.#pushed = this.#positionAt(0);
    return true;
  }

  /** A new reader first gets a replay of the bytes that have been delivered, for their headers. */
  async #readOn(reader: StreamReader, limit: number, signal: AbortSignal): Promise<void> {
    while (this.#pushed.offset < limit && !signal.aborted) {
      const from = this.#pushed.offset;
      const isReplay = from < this.#delivered.offset;
      const end = Math.min(isReplay ? this.#delivered.offset : limit, from + CHUNK_BYTES);
      const chunk = readAt(this.descriptor, from, end - from);
      const next = this.#positionAt(from + chunk.length);
      // If the file has been truncated since it was inspected, this chunk may not follow the last.
      if (chunk.length === 0 || !fits(this.#pushed, this.descriptor)) return;

      if (isReplay) this.#replay(reader, chunk);
      else this.#deliver(reader, chunk, next);
      await yieldToEventLoop();
    }
  }

  #replay(reader: StreamReader, chunk: Buffer): void {
    const lines = chunk.subarray(0, chunk.lastIndexOf("\n") + 1 || undefined);
    reader.push(lines, true);

    const skipsRest = reader.canSkipAhead === true && reader.heldBytes === 0;
    this.#pushed = skipsRest
      ? this.#delivered
      : this.#positionAt(this.#pushed.offset + lines.length);
  }

  #deliver(reader: StreamReader, chunk: Buffer, next: ReadPosition): void {
    reader.push(chunk);
    this.#pushed = next;

    const offset = next.offset - reader.heldBytes;
    if (offset > this.#delivered.offset)
      this.#setDelivered(offset === next.offset ? next : this.#positionAt(offset));
  }

  async #readWhole(signal: AbortSignal, positionsAt: ReadOptions["positionsAt"]): Promise<void> {
    const now = Date.now();
    this.#waitingForStillnessSince ||= now;
    const isStill = Math.abs(now - this.modifiedAt) >= STILL_MS;
    if (!isStill && now - this.#waitingForStillnessSince < OVERDUE_MS) return;

    this.#waitingForStillnessSince = 0;
    const end = this.#positionAt(this.size);
    const chunks = (): Chunks => this.#chunksUpTo(end.offset, signal);
    const wasCopy =
      positionsAt && this.#isPacked() && (await this.#readAsCopy(chunks, positionsAt));
    if (!wasCopy) await this.#readFromStart(chunks(), signal);
    if (signal.aborted) return;

    this.#pushed = end;
    this.#setDelivered(end);
  }

  /** Reads only the part of a packed file that is new. Returns false if all has to be read. */
  async #readAsCopy(
    chunks: () => Chunks,
    positionsAt: NonNullable<ReadOptions["positionsAt"]>,
  ): Promise<boolean> {
    const known = await knownContentOf(this.path, chunks(), positionsAt).catch((error: unknown) => {
      // While the original is there, the packing may only have paused, so nothing is read yet.
      const original = this.path.replace(PACKED_SUFFIX, "");
      const hasOriginal = original !== this.path && existsSync(original);
      if (!(error instanceof CorruptInput) || hasOriginal) throw error;
      return { bytes: 0, isAll: false };
    });
    return known.isAll || (known.bytes > 0 && readPackedFrom(known.bytes, chunks(), this.#feed));
  }

  async #readFromStart(chunks: Chunks, signal: AbortSignal): Promise<void> {
    const { settings } = this.#feed;
    const consumers = this.#feed.subscribers();
    const job = { settings, consumers, writtenAt: this.writtenAt, mayGrow: true };
    const sheets = await readStream(this.path, chunks, job);
    if (signal.aborted) return;

    for (const reports of sheets) reports.forEach((report, i) => consumers[i].count(report));
    const damage = sheets.flat().find((report) => report.damage)?.damage;
    if (damage) throw new InputError(damage);
  }

  async *#chunksUpTo(end: number, signal: AbortSignal): Chunks {
    for (let at = 0; at < end; at += CHUNK_BYTES) {
      // To end quietly here would make a whole line of what may be a part of one.
      if (signal.aborted) throw new InputError("the reading was stopped");
      yield readAt(this.descriptor, at, Math.min(CHUNK_BYTES, end - at));
      await yieldToEventLoop();
    }
  }

  #lastLook(): Look {
    return { size: this.size, modifiedAt: this.modifiedAt, changedAt: this.#changedAt };
  }

  #isPacked(): boolean {
    try {
      return packingOf(readAt(this.descriptor, 0, MAGIC_BYTES)) !== undefined;
    } catch {
      // Reading the file meets the same failure, and reports it.
      return false;
    }
  }

  #setDelivered(position: ReadPosition): void {
    this.#delivered = position;
    this.anchors = anchorsUpTo(this.descriptor, position.offset, this.anchors);
  }

  #countUnfinishedLine(): void {
    if (this.#reader && this.hasUnfinishedLine)
      countUnfinishedLine(this.#feed, "(a last line with no end)");
  }

  #positionAt(offset: number): ReadPosition {
    const { origin, inode, descriptor } = this;
    return { origin, inode, offset, digest: digestAt(descriptor, offset), seenAt: Date.now() };
  }
}
