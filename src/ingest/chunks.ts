// Reads a file as a stream of chunks, and lets a caller look at a stream's start without consuming
// it.
import { closeSync, openSync, readSync } from "node:fs";
import { setTimeout as pause } from "node:timers/promises";
import { InputError } from "../errors.js";
import { describeError, errorCode } from "../platform/system-errors.js";

/**
 * Successive pieces of a file. Buffers are reused, so each is valid only until the next is read.
 */
export type Chunks = AsyncIterable<Buffer>;

/** An archive or a capture is cut short or corrupt. What came before that point has been read. */
export class CorruptInput extends InputError {}

/** The path that stands for standard input. */
export const STANDARD_INPUT = "-";

/** Small enough for a chunk to stay in the CPU's cache while the kernel processes it. */
export const CHUNK_BYTES = 2 ** 19;

const RETRY_MS = 2;

/** Reads a file, a pipe or standard input. The reads block, as the thread has no other work. */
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

      // Cut a full buffer after its last line break, so that no line has to be joined across
      // chunks.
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
      // On Windows a pipe ends with the error EOF. EAGAIN means that its writer left it
      // non-blocking.
      if (errorCode(error) === "EOF") return 0;
      if (errorCode(error) !== "EAGAIN") throw error;
      await pause(RETRY_MS);
    }
  }
}

/** The result of reading ahead in a stream. */
export interface Peeked<T> {
  /** The first items. They are valid until more of the stream is read. */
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
  let damage: CorruptInput | undefined;
  for (let total = 0; total < bytes;) {
    // Damage is thrown later, after the caller has had the items that came before it.
    const next = await iterator.next().catch((error: unknown) => {
      if (!(error instanceof CorruptInput)) throw error;
      damage = error;
    });
    if (!next || next.done) break;

    // The last item needs no copy, since its buffer is not reused until the caller has consumed it.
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

/** Returns a copy of the first `bytes` bytes, and the stream with nothing consumed. */
export async function peekBytes(chunks: Chunks, bytes: number): Promise<[Buffer, Chunks]> {
  const { head, all } = await peek(chunks, bytes, {
    lengthOf: (chunk) => chunk.length,
    copy: (chunk) => Buffer.from(chunk),
  });
  const joined = head.length === 1 ? head[0] : Buffer.concat(head);
  return [Buffer.from(joined.subarray(0, bytes)), all];
}

/**
 * Calls `use` for each item. If the stream ends in `Damage`, returns its message and does not
 * throw.
 */
export async function untilDamage<T>(
  stream: AsyncIterable<T>,
  use: (item: T) => void,
): Promise<string | undefined> {
  try {
    for await (const item of stream) use(item);
    return undefined;
  } catch (error) {
    if (error instanceof CorruptInput) return error.message;
    throw error;
  }
}
