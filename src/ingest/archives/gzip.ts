import { createGunzip } from "node:zlib";
import { CHUNK_BYTES, type Chunks, Damage } from "../chunks.js";

/** Deflate packs at most a thousandfold, so one piece never unpacks to more than 64 MiB. */
const PIECE_BYTES = 2 ** 16;

/** Unpacks every member of a gzip stream. At damage, it first yields all that came before. */
export async function* gunzip(chunks: Chunks): Chunks {
  const stream = createGunzip({ chunkSize: CHUNK_BYTES });
  const unpacked: Buffer[] = [];
  let wake = (): void => undefined;
  let failure: Error | undefined;
  stream.on("data", (chunk: Buffer) => unpacked.push(chunk));
  stream.on("close", () => wake());
  stream.on("error", (error) => (failure = error));

  async function* after(act: () => void): Chunks {
    await new Promise<void>((resolve) => {
      wake = resolve;
      if (stream.closed) resolve();
      else act();
    });
    yield* unpacked.splice(0);
    if (failure) throw new Damage(`the gzip data is cut short or corrupt (${failure.message})`);
  }

  try {
    let given = 0;
    for await (const chunk of chunks) {
      for (let start = 0; start < chunk.length; start += PIECE_BYTES) {
        const piece = chunk.subarray(start, start + PIECE_BYTES);
        if (stream.bytesWritten === given) yield* after(() => stream.write(piece, () => wake()));

        // zlib stops without a word at zeros after a member, whatever follows them.
        const ignored = piece.subarray(Math.max(0, stream.bytesWritten - given));
        if (ignored.some((byte) => byte !== 0))
          throw new Damage("other data follows the gzip data");
        given += piece.length;
      }
    }
    yield* after(() => stream.end());
  } finally {
    stream.destroy();
  }
}
