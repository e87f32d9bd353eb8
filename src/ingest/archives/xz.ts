// Decompresses xz data as a stream. The library refuses a dictionary of more than 64 MiB, which is
// what `xz -9` takes. It stops after one stream, so this file finds the streams that follow.
import type * as Xz from "xz-decompress";
import { WidespreadError } from "../../errors.js";
import { requireUnshared } from "../../platform/package-files.js";
import { type Chunks, CorruptInput } from "../chunks.js";

/** The last two bytes of every stream. */
const FOOTER_MAGIC = "YZ";

export async function* unxz(chunks: Chunks): Chunks {
  // The library lets one stream run at a time, and never frees its memory. With a copy of its own,
  // a stream that is abandoned holds up no other.
  const { XzReadableStream } = requireUnshared("xz-decompress") as typeof Xz;
  const pieces = piecesOf(chunks)[Symbol.asyncIterator]();

  for (let first = await skipPadding(pieces); first; first = await skipPadding(pieces)) {
    try {
      for await (const chunk of new XzReadableStream(
        inputOf(first, pieces),
      ) as AsyncIterable<Uint8Array>)
        if (chunk.length > 0) yield Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    } catch (error) {
      if (error instanceof WidespreadError) throw error;
      throw new CorruptInput(
        "the xz data is cut short or corrupt, or has unusual settings; try piping it through `xzcat`",
        { cause: error },
      );
    }
  }
}

/** Cuts the input wherever a stream might end, so that the library takes nothing of the next one. */
async function* piecesOf(chunks: Chunks): Chunks {
  for await (const chunk of chunks) {
    // The first byte may be the second of the magic.
    let end = Math.min(1, chunk.length);
    for (let start = 0; start < chunk.length;) {
      yield chunk.subarray(start, end);
      start = end;
      const magic = chunk.indexOf(FOOTER_MAGIC, start - 1);
      end = magic < 0 ? chunk.length : magic + FOOTER_MAGIC.length;
    }
  }
}

/** Returns the start of the next stream, if there is one. Zeros may stand between streams. */
async function skipPadding(pieces: AsyncIterator<Buffer>): Promise<Buffer | undefined> {
  for (let next = await pieces.next(); !next.done; next = await pieces.next()) {
    const start = next.value.findIndex((byte) => byte !== 0);
    if (start >= 0) return next.value.subarray(start);
  }
  return undefined;
}

/** A stream that takes a piece only when the library asks for one. */
function inputOf(first: Buffer, pieces: AsyncIterator<Buffer>): ReadableStream<Uint8Array> {
  return new ReadableStream<Uint8Array>(
    {
      start: (controller) => controller.enqueue(first),
      async pull(controller) {
        const next = await pieces.next();
        if (next.done) controller.close();
        else controller.enqueue(next.value);
      },
    },
    { highWaterMark: 0 },
  );
}
