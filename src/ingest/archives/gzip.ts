// Decompresses gzip data as a stream, in bounded memory.
import { createGunzip } from "node:zlib";
import { CHUNK_BYTES, type Chunks, CorruptInput } from "../chunks.js";

/** Deflate expands at most about a thousandfold, so a piece never unpacks to more than 64 MiB. */
const PIECE_BYTES = 2 ** 16;

/** Unpacks every member of a gzip stream. Yields all that is readable before it throws `CorruptInput`. */
export async function* gunzip(chunks: Chunks): Chunks {
  const stream = createGunzip({ chunkSize: CHUNK_BYTES });
  const unpacked: Buffer[] = [];
  let resume = (): void => undefined;
  let failure: Error | undefined;
  stream.on("data", (chunk: Buffer) => unpacked.push(chunk));
  stream.on("close", () => resume());
  stream.on("error", (error) => (failure = error));

  /** Runs `act`, which writes to the stream or ends it, and yields the output once zlib is done. */
  async function* outputOf(act: () => void): Chunks {
    await new Promise<void>((resolve) => {
      resume = resolve;
      if (stream.closed) resolve();
      else act();
    });
    yield* unpacked.splice(0);
    if (failure)
      throw new CorruptInput(`the gzip data is cut short or corrupt (${failure.message})`, {
        cause: failure,
      });
  }

  try {
    let bytesFed = 0;
    for await (const chunk of chunks) {
      for (let start = 0; start < chunk.length; start += PIECE_BYTES) {
        const piece = chunk.subarray(start, start + PIECE_BYTES);
        if (stream.bytesWritten === bytesFed)
          yield* outputOf(() => stream.write(piece, () => resume()));

        // zlib silently stops at zeros after a member, so check that it has ignored nothing but
        // zeros.
        const ignored = piece.subarray(Math.max(0, stream.bytesWritten - bytesFed));
        if (ignored.some((byte) => byte !== 0))
          throw new CorruptInput("other data follows the gzip data");
        bytesFed += piece.length;
      }
    }
    yield* outputOf(() => stream.end());
  } finally {
    stream.destroy();
  }
}
