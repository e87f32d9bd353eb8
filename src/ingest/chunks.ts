// Files as streams of bytes.
import { closeSync, openSync, readSync } from "node:fs";
import { setTimeout as pause } from "node:timers/promises";
import { InputError } from "../errors.js";

/** Pieces of a file. Each is valid only until the next is asked for. */
export type Chunks = AsyncIterable<Buffer>;

/** The path that stands for standard input. */
export const STANDARD_INPUT = "-";

/** Small enough to stay in the cache on its way through the kernel. */
export const CHUNK_BYTES = 2 ** 18;

const RETRY_MS = 2;

const CAUSES: Partial<Record<string, string>> = {
  ENOENT: "there is no such file or folder",
  ENOTDIR: "there is no such file or folder",
  EACCES: "permission is denied",
  EPERM: "permission is denied",
  EISDIR: "it is a folder",
  ELOOP: "its symbolic links go in a circle",
  ENOSPC: "the disk is full",
};

export function errorCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** Why a system call failed, in plain words. */
export function causeOf(error: unknown): string {
  return CAUSES[errorCode(error) ?? ""] ?? (error instanceof Error ? error.message : String(error));
}

/** Reads a file, a pipe or standard input. The reads block: a thread has nothing else to do. */
export async function* readChunks(path: string, onRead: (bytes: number) => void): Chunks {
  const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  let descriptor: number | undefined;
  try {
    descriptor = path === STANDARD_INPUT ? 0 : openSync(path, "r");
    for (let length; (length = await readSome(descriptor, buffer)) > 0;) {
      onRead(length);
      yield buffer.subarray(0, length);
    }
  } catch (error) {
    throw errorCode(error) === undefined ? error : new InputError(causeOf(error));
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
  /** Copies of its first items. */
  readonly head: T[];
  /** The whole stream, those items included. */
  readonly all: AsyncIterable<T>;
}

/** Reads ahead until the items have `bytes` bytes between them, or the stream ends. */
export async function peek<T>(
  stream: AsyncIterable<T>,
  bytes: number,
  keep: (item: T) => [copy: T, length: number],
): Promise<Peeked<T>> {
  const iterator = stream[Symbol.asyncIterator]();
  const head: T[] = [];
  for (let total = 0; total < bytes;) {
    const next = await iterator.next();
    if (next.done) break;

    const [copy, length] = keep(next.value);
    head.push(copy);
    total += length;
  }

  async function* all(): AsyncIterable<T> {
    try {
      yield* head;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return { head, all: all() };
}

/** The first `bytes` bytes of a stream, however it is cut, and the whole stream. */
export async function peekBytes(chunks: Chunks, bytes: number): Promise<[Buffer, Chunks]> {
  const { head, all } = await peek(chunks, bytes, (chunk) => [Buffer.from(chunk), chunk.length]);
  const joined = head.length === 1 ? head[0] : Buffer.concat(head);
  return [joined.subarray(0, bytes), all];
}
