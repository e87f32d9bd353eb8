// Reads a packed file whose content has been read before, wholly or in part, as a plain file.
//
// Rotation packs a log after the monitor has read it, or most of it. The packed file is recognised
// by its unpacked content, since tools differ in which time they give it.
import { basename } from "node:path";
import { unpack } from "../archives/unpack.js";
import { CHUNK_BYTES, type Chunks, peekBytes } from "../chunks.js";
import { SAMPLE_BYTES } from "../recognise.js";
import type { Feed } from "./feed.js";
import { stemOf } from "./matching-files.js";
import { DIGESTED_BYTES, type ReadPosition, digestOf } from "./read-position.js";
import { openStreamReader } from "./stream-reader.js";

/** Unrelated files can share a first line or two. This much in common is no accident. */
export const CONVINCING_BYTES = 256;

export interface KnownContent {
  /** How many of the unpacked bytes have been read before. */
  readonly bytes: number;
  readonly isAll: boolean;
}

/** `positionsAt` gives the positions whose last anchor is the given one. */
export async function knownContentOf(
  path: string,
  packed: Chunks,
  positionsAt: (anchor: string) => readonly ReadPosition[],
): Promise<KnownContent> {
  const isNamedAfter = ({ origin }: ReadPosition): boolean =>
    basename(path).startsWith(stemOf(basename(origin)));
  const content = new RunningDigest();
  let nextAnchor = 1;
  let candidates: readonly ReadPosition[] = [];
  let known = 0;

  for await (const chunk of (await unpack(packed)).chunks) {
    content.push(chunk);
    for (; nextAnchor <= content.length; nextAnchor *= 2)
      candidates = [...candidates, ...positionsAt(content.digestAt(nextAnchor))];

    for (const position of candidates) {
      const { offset, digest } = position;
      if (offset > content.length || content.digestAt(offset) !== digest) continue;
      if (offset >= CONVINCING_BYTES || isNamedAfter(position)) known = Math.max(known, offset);
    }
    candidates = candidates.filter(({ offset }) => offset > content.length);
  }

  // The original may have grown, and been read further, between being copied and being truncated.
  const wasReadBeyond = content.length >= 2 * CONVINCING_BYTES && candidates.some(isNamedAfter);
  return { bytes: known, isAll: wasReadBeyond || known === content.length };
}

/** Delivers the records after an offset. Returns false if the content can only be read whole. */
export async function readPackedFrom(offset: number, packed: Chunks, feed: Feed): Promise<boolean> {
  const [start, chunks] = await peekBytes((await unpack(packed)).chunks, SAMPLE_BYTES);
  const reader = await openStreamReader(start, feed);
  if (!reader) return false;

  let pushed = 0;
  for await (const chunk of chunks) {
    for (let rest = chunk; rest.length > 0;) {
      const isReplay = pushed < offset;
      const piece = rest.subarray(0, Math.min(CHUNK_BYTES, isReplay ? offset - pushed : Infinity));
      reader.push(piece, isReplay);
      pushed += piece.length;
      rest = rest.subarray(piece.length);
    }
  }
  reader.end?.();
  return true;
}

/** Gives what `digestAt` would give for a plain file, at any offset in the last chunk pushed. */
class RunningDigest {
  length = 0;
  #first: Buffer = Buffer.alloc(0);
  #recent: Buffer = Buffer.alloc(0);

  push(chunk: Buffer): void {
    this.#recent = Buffer.concat([this.#recent.subarray(-DIGESTED_BYTES), chunk]);
    if (this.length < DIGESTED_BYTES) this.#first = this.#recent.subarray(0, DIGESTED_BYTES);
    this.length += chunk.length;
  }

  digestAt(offset: number): string {
    const length = Math.min(offset, DIGESTED_BYTES);
    const end = this.#recent.length - (this.length - offset);
    return digestOf(this.#first.subarray(0, length), this.#recent.subarray(end - length, end));
  }
}
