// How far a file has been read, in a form that knows the file again by its content.
import { createHash } from "node:crypto";
import { readSync } from "node:fs";
import { LINE_BYTES_MAX } from "../../limits.js";

/** It is plain data, and is stored with the window. */
export interface ReadPosition {
  /** The name under which its content was first read. It outlasts renaming and copying. */
  readonly origin: string;
  /** The device and the inode, as text, since either can pass 2^53. */
  readonly inode: string;
  readonly offset: number;
  /** Of the file's first bytes, and of those just before the offset. */
  readonly digest: string;
  /** When the file was last seen to hold those bytes. */
  readonly seenAt: number;
  /** If all of the file had been read, the time of its last write. */
  readonly wholeAt?: number;
}

const DIGESTED_BYTES = 1024;

export function readAt(descriptor: number, position: number, length: number): Buffer {
  const buffer = Buffer.allocUnsafe(length);
  return buffer.subarray(0, readSync(descriptor, buffer, 0, length, position));
}

export function digestAt(descriptor: number, offset: number): string {
  const length = Math.min(offset, DIGESTED_BYTES);
  return createHash("sha256")
    .update(readAt(descriptor, 0, length))
    .update(readAt(descriptor, offset - length, length))
    .digest("base64url")
    .slice(0, 22);
}

/** Whether a file begins with what was read up to a bookmark. */
export function fits({ offset, digest }: ReadPosition, descriptor: number): boolean {
  return digestAt(descriptor, offset) === digest;
}

/** Where the last whole line of a file ends. A file with no line break near its end is taken whole. */
export function endOfLines(descriptor: number, size: number): number {
  const start = Math.max(0, size - LINE_BYTES_MAX);
  const tail = readAt(descriptor, start, size - start);
  return start + (tail.lastIndexOf("\n") + 1 || tail.length);
}
