// Mitzenmacher, "Compressed Bloom Filters", IEEE/ACM Transactions on Networking 10(5), 2002.
import { crc32 } from "node:zlib";
import { LimitError, MessageError } from "../errors.js";
import { decodeCells, encodeCells } from "../kernel/coding.js";
import { withKernel } from "../kernel/scratch.js";
import { cellsByCount, lowerBound, putCells, takeCells } from "../kernel/sparse-filters.js";
import { COMPRESSED_SET_CELLS_MAX, HASHES_MAX } from "../limits.js";
import { checkBound, checkWhole } from "../platform/argument-checks.js";
import { readImage, writeImage } from "./image.js";
import {
  type ByAccuracy,
  type BySize,
  Filter,
  type FilterEvent,
  type FilterShape,
  checkEvents,
  tooAccurate,
} from "./shape.js";
import { leastCells, mostCells } from "./sizing.js";

/** How many cells each event of a compressed filter sets. */
export interface Hashed {
  /** One by default, which gives the fewest bits on the wire. */
  readonly hashes?: number;
}

const CELLS_MAX = Number.MAX_SAFE_INTEGER;

/** New cells wait until there are this many, or a quarter as many as are sorted already. */
const RECENT_CELLS_MIN = 1024;

/**
 * A large and nearly empty Bloom filter, which is smaller on the wire than an ordinary one of the
 * same accuracy. It is held as a list of its set cells, so memory follows the events.
 */
export class CompressedBloomFilter extends Filter {
  #sorted: BigUint64Array = new BigUint64Array(0);
  readonly #recent = new Set<number>();

  /** An empty filter of exactly this shape. */
  constructor(shape: FilterShape) {
    super(shape, CELLS_MAX);
  }

  /** The smallest filter whose false-positive rate is at most `fp` when it holds `events`. */
  static byAccuracy({ events, fp, hashes = 1, key }: ByAccuracy & Hashed): CompressedBloomFilter {
    checkEvents(events);
    checkBound(fp);
    checkWhole("the number of hashes", hashes, 1, HASHES_MAX);

    const cells = leastCells(hashes, events, fp, CELLS_MAX);
    if (cells === undefined) throw tooAccurate(events, fp, CELLS_MAX);
    return new CompressedBloomFilter({ cells, hashes, key });
  }

  /** The most accurate filter that compresses to about `bits` bits when it holds `events`. */
  static bySize({ events, bits, hashes = 1, key }: BySize & Hashed): CompressedBloomFilter {
    checkEvents(events);
    checkWhole("the number of bits", bits, 1);

    const cells = mostCells(hashes, events, bits, CELLS_MAX);
    return new CompressedBloomFilter({ cells, hashes, key });
  }

  /** Reads what `serialize` wrote. Throws a MessageError for anything else. */
  static deserialize(bytes: Uint8Array): CompressedBloomFilter {
    const { shape, body } = readImage("compressed filter", bytes, CELLS_MAX);
    const filter = new CompressedBloomFilter(shape);
    return filter.#withCells(filter.#decode(body, COMPRESSED_SET_CELLS_MAX));
  }

  add(event: FilterEvent): this {
    const cells = this.cellsOf(event);
    for (let i = 0; i < this.hashes; i++) this.#recent.add(cells[i]);

    if (this.#recent.size > Math.max(RECENT_CELLS_MIN, this.#sorted.length / 4)) this.#setCells();
    return this;
  }

  has(event: FilterEvent): boolean {
    const cells = this.cellsOf(event);
    for (let i = 0; i < this.hashes; i++) {
      if (this.#recent.has(cells[i])) continue;
      const cell = BigInt(cells[i]);
      if (this.#sorted[lowerBound(this.#sorted, cell)] !== cell) return false;
    }
    return true;
  }

  /** How many cells are set. */
  countSetCells(): number {
    return this.#setCells().length;
  }

  serialize(): Uint8Array {
    return writeImage("compressed filter", this.shape, this.#encode(this.#setCells()));
  }

  /** The cells that differ from an older version, compressed, for someone who has that version. */
  deltaFrom(older: CompressedBloomFilter): Uint8Array {
    this.checkMatches(older);

    const changed = symmetricDifference(older.#setCells(), this.#setCells());
    const body = Buffer.concat([older.#checksum(), this.#encode(changed)]);
    return writeImage("delta", this.shape, body);
  }

  /** The newer version that a delta from this filter describes. This filter stays as it is. */
  applyDelta(delta: Uint8Array): CompressedBloomFilter {
    const { shape, body } = readImage("delta", delta, CELLS_MAX);
    const hasOurShape = new CompressedBloomFilter(shape).matches(this);
    if (!hasOurShape || !body.subarray(0, 4).equals(this.#checksum())) {
      throw new MessageError("unexpected", "this delta was made from another filter or version");
    }

    const changed = this.#decode(body.subarray(4), 2 * COMPRESSED_SET_CELLS_MAX);
    return this.#withCells(symmetricDifference(this.#setCells(), changed));
  }

  /** @internal The cells that `threshold` or more of this filter and the others have. */
  sharedWith(others: readonly CompressedBloomFilter[], threshold: number): CompressedBloomFilter {
    const lists = [this, ...others].map((filter) => filter.#setCells());
    return this.#withCells(cellsByCount(lists, threshold));
  }

  #encode(cells: BigUint64Array): Uint8Array {
    const range = { first: 0n, size: BigInt(this.cells) };
    return withKernel((_, scratch) => encodeCells(putCells(scratch, cells), range));
  }

  #decode(coded: Uint8Array, countMax: number): BigUint64Array {
    const range = { first: 0n, size: BigInt(this.cells) };
    return withKernel((_, scratch) => takeCells(decodeCells(scratch, coded, range, countMax)));
  }

  #setCells(): BigUint64Array {
    if (this.#recent.size === 0) return this.#sorted;

    const merged = cellsByCount([this.#sorted, BigUint64Array.from(this.#recent, BigInt)], 1);
    if (merged.length > COMPRESSED_SET_CELLS_MAX) {
      throw new LimitError(`a compressed filter may have ${COMPRESSED_SET_CELLS_MAX} cells set`);
    }
    this.#recent.clear();
    return (this.#sorted = merged);
  }

  #withCells(cells: BigUint64Array): CompressedBloomFilter {
    const filter = new CompressedBloomFilter(this.shape);
    filter.#sorted = cells;
    return filter;
  }

  #checksum(): Buffer {
    const { buffer, byteOffset, byteLength } = this.#setCells();
    const checksum = Buffer.alloc(4);
    checksum.writeUInt32LE(crc32(new Uint8Array(buffer, byteOffset, byteLength)));
    return checksum;
  }
}

function symmetricDifference(first: BigUint64Array, second: BigUint64Array): BigUint64Array {
  return cellsByCount([first, second], 1, 1);
}
