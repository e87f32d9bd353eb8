// Turns chunks of bytes, which may end anywhere, into blocks of whole, cleaned lines.
import { LINE_BYTES_MAX } from "../limits.js";
import { CHUNK_BYTES, type Chunks, peek } from "./chunks.js";
import { type LineBlock, cleanLines } from "./clean.js";
import { noteOf } from "./notes.js";

const LF = 0x0a;
const CR = 0x0d;
const LINE_BREAK = Buffer.of(LF);

/**
 * With `skipsUnfinished`, a last line that has no line break is counted as malformed and not read.
 */
export async function* lineBlocks(
  chunks: Chunks,
  skipsUnfinished = false,
): AsyncIterable<LineBlock> {
  const splitter = new LineSplitter();
  for await (const chunk of chunks) {
    // A piece is within the limit on a line's length, so only a line that spans pieces can exceed
    // it.
    for (let start = 0; start < chunk.length; start += CHUNK_BYTES) {
      yield* splitter.push(chunk.subarray(start, start + CHUNK_BYTES));
    }
  }
  for (const last of splitter.end()) {
    yield skipsUnfinished
      ? { bytes: LINE_BREAK, notes: [noteOf("malformed", 1, last.bytes)] }
      : last;
  }
}

/**
 * Returns the lines that begin in the first `bytes` bytes, and the stream with nothing consumed.
 */
export async function peekLines(
  blocks: AsyncIterable<LineBlock>,
  bytes: number,
): Promise<[Buffer, AsyncIterable<LineBlock>]> {
  const { head, all } = await peek(blocks, bytes, {
    lengthOf: (block) => block.bytes.length,
    copy: (block) => ({ ...block, bytes: Buffer.from(block.bytes) }),
  });

  const lines = head.length === 1 ? head[0].bytes : Buffer.concat(head.map((block) => block.bytes));
  const end = lines.length <= bytes ? lines.length : bytes + firstBreak(lines.subarray(bytes - 1));
  return [Buffer.from(lines.subarray(0, end)), all];
}

export class LineSplitter {
  /** The pieces of the unfinished line. Once it is over the limit, only its length is tracked. */
  #pieces: Buffer[] = [];
  #length = 0;
  #endedInCr = false;

  /** The length of the unfinished line so far. */
  get heldBytes(): number {
    return this.#length;
  }

  /** Yields the lines that `piece` completes. `piece` may have at most `CHUNK_BYTES` bytes. */
  *push(piece: Buffer): Generator<LineBlock> {
    let rest = this.#endedInCr && piece[0] === LF ? piece.subarray(1) : piece;
    this.#endedInCr = piece[piece.length - 1] === CR;

    const lineEnd = this.#length > 0 ? firstBreak(rest) : -1;
    if (lineEnd >= 0) {
      this.#hold(rest.subarray(0, lineEnd));
      yield this.#takeHeldLine();
      rest = rest.subarray(lineEnd + (rest[lineEnd] === CR && rest[lineEnd + 1] === LF ? 2 : 1));
    }

    const end = lastBreak(rest) + 1;
    if (end > 0) yield cleanLines(rest.subarray(0, end));
    this.#hold(rest.subarray(end));
  }

  *end(): Generator<LineBlock> {
    if (this.#length > 0) yield this.#takeHeldLine();
  }

  #hold(piece: Buffer): void {
    if (piece.length > 0 && this.#length <= LINE_BYTES_MAX) this.#pieces.push(Buffer.from(piece));
    this.#length += piece.length;
  }

  #takeHeldLine(): LineBlock {
    const line = Buffer.concat([...this.#pieces, LINE_BREAK]);
    const isTooLong = this.#length > LINE_BYTES_MAX;
    this.#pieces = [];
    this.#length = 0;
    return isTooLong
      ? { bytes: LINE_BREAK, notes: [noteOf("longLine", 1, line)] }
      : cleanLines(line);
  }
}

function firstBreak(bytes: Buffer): number {
  const feed = bytes.indexOf(LF);
  const carriageReturn = (feed < 0 ? bytes : bytes.subarray(0, feed)).indexOf(CR);
  return carriageReturn < 0 ? feed : carriageReturn;
}

function lastBreak(bytes: Buffer): number {
  const feed = bytes.lastIndexOf(LF);
  return feed + 1 + bytes.subarray(feed + 1).lastIndexOf(CR);
}
