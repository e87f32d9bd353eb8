// Decompresses Zstandard (RFC 8878). The library unpacks blocks but checks nothing, so this file
// parses the frames itself, to limit their window size, detect truncation and verify checksums.
import type * as Fzstd from "fzstd";
import { LimitError } from "../../errors.js";
import { Xxh64 } from "../../kernel/xxhash.js";
import { ZSTD_WINDOW_BYTES_MAX } from "../../limits.js";
import { requireFromPackage } from "../../platform/package-files.js";
import { type Chunks, CorruptInput } from "../chunks.js";

const FRAME_MAGIC = 0xfd2fb528;
const BLOCK_BYTES_MAX = 2 ** 17;
const RUN_BLOCK = 1;

export function isZstd(start: Buffer): boolean {
  return start.length >= 4 && (start.readUInt32LE() === FRAME_MAGIC || isSkippable(start));
}

function isSkippable(magic: Buffer): boolean {
  return magic.readUInt32LE() >>> 4 === 0x184d2a5;
}

export async function* unzstd(chunks: Chunks): Chunks {
  const input = new ByteReader(chunks[Symbol.asyncIterator]());
  while (await input.has(1)) {
    const magic = await input.take(4);
    if (!isZstd(magic)) throw corrupt();
    if (!isSkippable(magic)) {
      yield* unpackFrame(input, magic);
      continue;
    }
    for (let left = (await input.take(4)).readUInt32LE(); left > 0; left -= BLOCK_BYTES_MAX) {
      await input.take(Math.min(left, BLOCK_BYTES_MAX));
    }
  }
}

async function* unpackFrame(input: ByteReader, magic: Buffer): Chunks {
  const { Decompress } = requireFromPackage("fzstd") as typeof Fzstd;
  const unpacked: Uint8Array[] = [];
  const decoder = new Decompress((block) => unpacked.push(block));
  const checksum = new Xxh64();

  let pendingHeader: Buffer = await readFrameHeader(input);
  const hasChecksum = (pendingHeader[0] & 4) !== 0;
  // Clear the checksum flag for the library, which would otherwise wait for the checksum's bytes.
  pendingHeader = Buffer.concat([magic, pendingHeader.with(0, pendingHeader[0] & ~4)]);

  for (let isLast = false; !isLast; pendingHeader = Buffer.alloc(0)) {
    const header = await input.take(3);
    const size = header.readUIntLE(0, 3) >>> 3;
    if (size > BLOCK_BYTES_MAX) throw corrupt();
    isLast = (header[0] & 1) === 1;

    const body = await input.take(((header[0] >> 1) & 3) === RUN_BLOCK ? 1 : size);
    try {
      decoder.push(Buffer.concat([pendingHeader, header, body]), isLast);
    } catch (error) {
      throw corrupt({ cause: error });
    }
    for (const block of unpacked.splice(0)) {
      if (hasChecksum) checksum.update(block);
      yield Buffer.from(block.buffer, block.byteOffset, block.length);
    }
  }
  if (hasChecksum && (await input.take(4)).readUInt32LE() !== checksum.digest()) throw corrupt();
}

async function readFrameHeader(input: ByteReader): Promise<Buffer> {
  const [flags] = await input.take(1);
  const isOneSegment = (flags & 32) !== 0;
  const dictionaryBytes = [0, 1, 2, 4][flags & 3];
  const sizeBytes = [Number(isOneSegment), 2, 4, 8][flags >> 6];
  const rest = await input.take(Number(!isOneSegment) + dictionaryBytes + sizeBytes);

  if (dictionaryBytes > 0)
    throw new CorruptInput("the zstd data needs a dictionary; unpack it first");
  const window = isOneSegment
    ? rest.reduceRight((size, byte) => size * 256 + byte, 0)
    : 2 ** (10 + (rest[0] >> 3)) * (1 + (rest[0] & 7) / 8);
  if (window > ZSTD_WINDOW_BYTES_MAX) {
    throw new LimitError(`its zstd window is over ${ZSTD_WINDOW_BYTES_MAX} bytes; unpack it first`);
  }
  return Buffer.concat([Buffer.of(flags), rest]);
}

function corrupt(options?: ErrorOptions): CorruptInput {
  return new CorruptInput("the zstd data is corrupt", options);
}

/** Reads exact numbers of bytes from a stream of chunks. */
class ByteReader {
  #held = Buffer.alloc(0);

  constructor(private readonly chunks: AsyncIterator<Buffer>) {}

  async has(length: number): Promise<boolean> {
    while (this.#held.length < length) {
      const next = await this.chunks.next();
      if (next.done) return false;
      this.#held = Buffer.concat([this.#held, next.value]);
    }
    return true;
  }

  async take(length: number): Promise<Buffer> {
    if (!(await this.has(length))) throw new CorruptInput("the zstd data is cut short");
    const taken = this.#held.subarray(0, length);
    this.#held = this.#held.subarray(length);
    return taken;
  }
}
