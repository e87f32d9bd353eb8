// Decompresses bzip2 data, one block at a time. The library's own stream unpacks all the blocks that
// it holds at once, and a few bytes can be a block of 46 MB, so this file calls its block decoder.
import { LimitError } from "../../errors.js";
import { BZIP2_EXPANSION_MAX, BZIP2_UNCHECKED_BYTES_MAX } from "../../limits.js";
import { requireFromPackage } from "../../platform/package-files.js";
import { CHUNK_BYTES, type Chunks, CorruptInput } from "../chunks.js";

/** A block's size is given in these units, before runs are expanded. */
const SIZE_UNIT = 100_000;

/** More than any packed block takes. */
const LOOKAHEAD_BYTES = 2 ** 20;

/** Takes a number of bits. With null, it goes on to the start of a byte. */
type ReadBits = (count: number | null) => number;

interface BlockDecoder {
  /** Reads the start of a stream, and returns its block size. */
  header(bits: ReadBits): number;
  /** Reads a block, and returns the stream's checksum so far. It returns null at the stream's end. */
  decompress(
    bits: ReadBits,
    write: (byte: number) => void,
    scratch: Int32Array,
    size: number,
    checksum: number,
  ): number | null;
}

/** Unpacks every stream in the data. Yields all whole blocks before it throws `CorruptInput`. */
export async function* bunzip2(chunks: Chunks): Chunks {
  // The decoder keeps its tables in `this`, so each file needs an object of its own.
  const library = requireFromPackage("unbzip2-stream/lib/bzip2.js") as BlockDecoder;
  const decoder = Object.create(library) as BlockDecoder;
  const input = new BitReader(chunks[Symbol.asyncIterator]());
  let unpackedBytes = 0;

  while (await input.fill()) {
    const scratch = new Int32Array(SIZE_UNIT * checked(() => decoder.header(input.read)));
    for (let checksum: number | null = 0; checksum !== null;) {
      await input.fill();
      const output = new ByteWriter();
      const before: number = checksum;
      checksum = checked(() =>
        decoder.decompress(input.read, output.write, scratch, scratch.length, before),
      );

      for (const chunk of output.chunks()) {
        unpackedBytes += chunk.length;
        yield chunk;
      }
      checkExpansion(input.bytesRead, unpackedBytes);
    }
  }
}

function checked<T>(decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw new CorruptInput("the bzip2 data is cut short or corrupt", { cause: error });
  }
}

function checkExpansion(packedBytes: number, unpackedBytes: number): void {
  if (unpackedBytes <= Math.max(BZIP2_UNCHECKED_BYTES_MAX, packedBytes * BZIP2_EXPANSION_MAX))
    return;
  throw new LimitError(
    `it unpacks to over ${BZIP2_EXPANSION_MAX} times its size; if that is right, pipe it through \`bzcat\``,
  );
}

class BitReader {
  #bytes: Buffer = Buffer.alloc(0);
  #bit = 0;
  #bytesBefore = 0;

  constructor(private readonly source: AsyncIterator<Buffer>) {}

  get bytesRead(): number {
    return this.#bytesBefore + (this.#bit >>> 3);
  }

  /** Takes enough input for a block. Returns whether any input is left. */
  async fill(): Promise<boolean> {
    this.#bytes = this.#bytes.subarray(this.#bit >>> 3);
    this.#bytesBefore = this.bytesRead;
    this.#bit &= 7;

    while (this.#bytes.length < LOOKAHEAD_BYTES) {
      const next = await this.source.next();
      if (next.done) break;
      this.#bytes = Buffer.concat([this.#bytes, next.value]);
    }
    return this.#bytes.length > 0;
  }

  readonly read: ReadBits = (count) => {
    const end = count === null ? (this.#bit + 7) & ~7 : this.#bit + count;
    if (end > 8 * this.#bytes.length) throw new RangeError("the input has ended");

    let value = 0;
    for (let bit = this.#bit; bit < end; bit++)
      value = (value << 1) | ((this.#bytes[bit >>> 3] >>> (7 - (bit & 7))) & 1);
    this.#bit = end;
    return value;
  };
}

class ByteWriter {
  readonly #full: Buffer[] = [];
  #last = Buffer.allocUnsafe(CHUNK_BYTES);
  #length = 0;

  readonly write = (byte: number): void => {
    if (this.#length === CHUNK_BYTES) {
      this.#full.push(this.#last);
      this.#last = Buffer.allocUnsafe(CHUNK_BYTES);
      this.#length = 0;
    }
    this.#last[this.#length++] = byte;
  };

  chunks(): Buffer[] {
    return this.#length === 0 ? [] : [...this.#full, this.#last.subarray(0, this.#length)];
  }
}
