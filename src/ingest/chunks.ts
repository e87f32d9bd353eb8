// Files as streams of bytes.
import { closeSync, openSync, readSync } from "node:fs";
import { setTimeout as pause } from "node:timers/promises";
import { InputError } from "../errors.js";
import { describeError, errorCode } from "../platform/system-errors.js";

/** Pieces of a file. Each is valid only until the next is asked for. */
export type Chunks = AsyncIterable<Buffer>;

/** An archive or a capture is cut short or corrupt. What came before that point has been read. */
export class Damage extends InputError {}

/** The path that stands for standard input. */
export const STANDARD_INPUT = "-";

/** Small enough to stay in the cache on its way through the kernel. */
export const CHUNK_BYTES = 2 ** 19;

const RETRY_MS = 2;

/** Reads a file, a pipe or standard input. The reads block: a thread has nothing else to do. */
export async function* readChunks(path: string, onRead: (bytes: number) => void): Chunks {
  const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  let descriptor: number | undefined;
  try {
    descriptor = path === STANDARD_INPUT ? 0 : openSync(path, "r");
    let held = 0;
    for (;;) {
      const length = await readSome(descriptor, buffer.subarray(held));
      if (length === 0) break;
      onRead(length);

      // A full buffer is cut after its last line, which spares text a block for the line between.
      const filled = held + length;
      const end = (filled === buffer.length && buffer.lastIndexOf(0x0a) + 1) || filled;
      yield buffer.subarray(0, end);
      held = buffer.copy(buffer, 0, end, filled);
    }
    if (held > 0) yield buffer.subarray(0, held);
  } catch (error) {
    throw errorCode(error) === undefined
      ? error
      : new InputError(describeError(error), { cause: error });
  } finally {
    if (descriptor) closeSync(descriptor);
  }
}

async function readSome(descriptor: number, buffer: Buffer): Promise<number> {
  for (;;) {
    try {
      return readSync(descriptor, buffer);
    } catch (error) {
      // A pipe may have been left non-blocking by its writer, and on Windows it ends in an error.
      if (errorCode(error) === "EOF") return 0;
      if (errorCode(error) !== "EAGAIN") throw error;
      await pause(RETRY_MS);
    }
  }
}

/** A look at the start of a stream. */
export interface Peeked<T> {
  /** Its first items, which are valid until the stream is read on. */
  readonly head: T[];
  /** The whole stream, those items included. */
  readonly all: AsyncIterable<T>;
}

/** Reads ahead until the items have `bytes` bytes between them, or the stream ends. */
export async function peek<T>(
  stream: AsyncIterable<T>,
  bytes: number,
  { lengthOf, copy }: { lengthOf: (item: T) => number; copy: (item: T) => T },
): Promise<Peeked<T>> {
  const iterator = stream[Symbol.asyncIterator]();
  const head: T[] = [];
  let damage: Damage | undefined;
  for (let total = 0; total < bytes;) {
    // What is readable is read first, so damage waits for its turn.
    const next = await iterator.next().catch((error: unknown) => {
      if (!(error instanceof Damage)) throw error;
      damage = error;
    });
    if (!next || next.done) break;

    // The last stays valid, since nothing more is read until it has been used.
    total += lengthOf(next.value);
    head.push(total < bytes ? copy(next.value) : next.value);
  }

  async function* all(): AsyncIterable<T> {
    try {
      yield* head;
      if (damage) throw damage;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return { head, all: all() };
}

/** The first `bytes` bytes of a stream, however it is cut, and the whole stream. */
export async function peekBytes(chunks: Chunks, bytes: number): Promise<[Buffer, Chunks]> {
  const { head, all } = await peek(chunks, bytes, {
    lengthOf: (chunk) => chunk.length,
    copy: (chunk) => Buffer.from(chunk),
  });
  const joined = head.length === 1 ? head[0] : Buffer.concat(head);
  return [Buffer.from(joined.subarray(0, bytes)), all];
}

/** Uses each item of a stream. Returns why it ended early, if it is damaged. */
export async function untilDamage<T>(
  stream: AsyncIterable<T>,
  use: (item: T) => void,
): Promise<string | undefined> {
  try {
    for await (const item of stream) use(item);
    return undefined;
  } catch (error) {
    if (error instanceof Damage) return error.message;
    throw error;
  }
}
