// How far a file has been read, in a form that recognises the file by its content.
import { createHash } from "node:crypto";
import { readSync } from "node:fs";
import { LINE_BYTES_MAX } from "../../limits.js";

/** It is plain data, and is stored together with the windows. */
export interface ReadPosition {
  /** The path under which the content was first read. It stays when the file is renamed or copied. */
  readonly origin: string;
  /** The device and the inode, as text, since either can pass 2^53. */
  readonly inode: string;
  readonly offset: number;
  /** `digestAt` the offset. */
  readonly digest: string;
  /** The last of the file's `anchorsUpTo` the offset. Positions in a store of format 1 lack it. */
  readonly anchor?: string;
  /** When the file was last seen to hold the bytes before the offset. */
  readonly seenAt: number;
  /** Positions in a store of the first release lack it. */
  readonly lastLook?: Look;
}

/** What a look at a file has shown. */
export interface Look {
  readonly size: number;
  readonly modifiedAt: number;
  /** If its time of modification cannot be trusted, when it was last seen to change. */
  readonly changedAt?: number;
}

/** A digest covers this many bytes at a file's start, and as many before the offset. */
export const DIGESTED_BYTES = 1024;

export function readAt(descriptor: number, position: number, length: number): Buffer {
  const buffer = Buffer.allocUnsafe(length);
  return buffer.subarray(0, readSync(descriptor, buffer, 0, length, position));
}

/** A hash of a file's first bytes and of those just before an offset. */
export function digestAt(descriptor: number, offset: number): string {
  const length = Math.min(offset, DIGESTED_BYTES);
  return digestOf(readAt(descriptor, 0, length), readAt(descriptor, offset - length, length));
}

export function digestOf(first: Buffer, last: Buffer): string {
  return createHash("sha256").update(first).update(last).digest("base64url").slice(0, 22);
}

/**
 * A file's anchors are its digests at the offsets 1, 2, 4, 8 and so on. A copy has the same ones as
 * far as it goes, so it finds its original by a few look-ups, wherever that was read up to.
 * `known` are the first anchors, if they have been computed before.
 */
export function anchorsUpTo(
  descriptor: number,
  offset: number,
  known: readonly string[] = [],
): string[] {
  const anchors: string[] = [];
  for (let at = 1; at <= offset; at *= 2)
    anchors.push(known.at(anchors.length) ?? digestAt(descriptor, at));
  return anchors;
}

/** Whether a file begins with the bytes that were read up to a position. */
export function fits({ offset, digest }: ReadPosition, descriptor: number): boolean {
  return digestAt(descriptor, offset) === digest;
}

/** Where the last whole line of a file ends. A file with no line break near its end is taken whole. */
export function endOfLines(descriptor: number, size: number): number {
  const start = Math.max(0, size - LINE_BYTES_MAX);
  const tail = readAt(descriptor, start, size - start);
  return start + (tail.lastIndexOf("\n") + 1 || tail.length);
}
