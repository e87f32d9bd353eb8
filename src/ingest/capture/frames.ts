// What the readers of both capture formats share.
import { CAPTURE_RECORD_BYTES_MAX } from "../../limits.js";
import { type Chunks, Damage } from "../chunks.js";

/** One captured frame: `bytes[start .. end)`. It is valid until the next batch is asked for. */
export interface Frame {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
  /** A LINKTYPE_ number from tcpdump.org. */
  readonly linkType: number;
  /** Seconds since 1970, or NaN if the capture does not say. */
  readonly time: number;
}

/** A capture format, as a sequence of records that say how long they are. */
export interface RecordReader {
  /** How many bytes `lengthAt` needs. */
  readonly headerBytes: number;
  lengthAt(view: DataView, at: number): number;
  /** Reads a whole record. Returns its frame, if it has one. */
  read(bytes: Buffer, view: DataView, at: number, length: number): Frame | undefined;
}

/** A capture's frames, a batch for each chunk. At damage, it first yields all that came before. */
export async function* framesOf(chunks: Chunks, reader: RecordReader): AsyncIterable<Frame[]> {
  const splitter = new FrameSplitter(reader);
  for await (const chunk of chunks) yield* splitter.push(chunk);
  if (splitter.heldBytes > 0) throw new Damage("the capture is cut short");
}

export class FrameSplitter {
  /** The length so far of the record whose end has yet to come. */
  heldBytes = 0;
  #held: Buffer[] = [];
  #needed = 0;

  constructor(private readonly reader: RecordReader) {}

  *push(chunk: Buffer): Generator<Frame[]> {
    if ((this.heldBytes += chunk.length) < this.#needed) {
      this.#held.push(Buffer.from(chunk));
      return;
    }

    const bytes = this.#held.length === 0 ? chunk : Buffer.concat([...this.#held, chunk]);
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const frames: Frame[] = [];
    let at = 0;
    try {
      while ((this.#needed = nextLength(this.reader, view, at)) <= bytes.length - at) {
        const frame = this.reader.read(bytes, view, at, this.#needed);
        if (frame) frames.push(frame);
        at += this.#needed;
      }
    } finally {
      yield frames;
    }

    this.heldBytes = bytes.length - at;
    this.#held = this.heldBytes === 0 ? [] : [Buffer.from(bytes.subarray(at))];
  }
}

function nextLength(reader: RecordReader, view: DataView, at: number): number {
  if (at + reader.headerBytes > view.byteLength) return reader.headerBytes;

  const length = reader.lengthAt(view, at);
  if (length < reader.headerBytes || length > CAPTURE_RECORD_BYTES_MAX) {
    throw corrupt(`a record claims to have ${length} bytes`);
  }
  return length;
}

export function corrupt(how: string): Damage {
  return new Damage(`the capture is corrupt: ${how}`);
}
