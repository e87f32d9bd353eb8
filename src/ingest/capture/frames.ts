// This folder reads packet captures. `openPcap` or `openPcapng` gives a `RecordReader` for a file,
// and `framesOf` here uses it to cut the stream into batches of frames. `packet.ts` finds a frame's
// addresses and ports, and `records.ts` turns frames into records with fields.
import { CAPTURE_RECORD_BYTES_MAX } from "../../limits.js";
import { type Chunks, CorruptInput } from "../chunks.js";

const RECORD_BYTES_MIN = 16;

/** One captured frame: `bytes[start .. end)`. It is valid until the next batch is read. */
export interface Frame {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
  /** A LINKTYPE_ number from tcpdump.org. */
  readonly linkType: number;
  /** Seconds since 1970, or NaN if the capture does not say. */
  readonly time: number;
}

/**
 * A batch of frames, stored in columns because an object for each would cost more than hashing it.
 */
export class Frames {
  count = 0;
  bytes: Buffer = Buffer.alloc(0);
  /** The start and end offsets of each frame, in pairs. */
  bounds = new Uint32Array(0);
  linkTypes = new Uint16Array(0);
  times = new Float64Array(0);

  /** Empties the batch, and makes room for as many frames as `bytes` can hold. */
  reset(bytes: Buffer): void {
    const room = Math.ceil(bytes.length / RECORD_BYTES_MIN);
    this.bytes = bytes;
    this.count = 0;
    if (room <= this.times.length) return;
    this.bounds = new Uint32Array(2 * room);
    this.linkTypes = new Uint16Array(room);
    this.times = new Float64Array(room);
  }

  add(start: number, end: number, linkType: number, time: number): void {
    const index = this.count++;
    this.bounds[2 * index] = start;
    this.bounds[2 * index + 1] = end;
    this.linkTypes[index] = linkType;
    this.times[index] = time;
  }

  at(index: number): Frame {
    const { bytes, bounds, linkTypes, times } = this;
    const start = bounds[2 * index];
    return {
      bytes,
      start,
      end: bounds[2 * index + 1],
      linkType: linkTypes[index],
      time: times[index],
    };
  }

  all(): Frame[] {
    return Array.from({ length: this.count }, (_, index) => this.at(index));
  }
}

/** Whether a timestamp lies in the years 1973 to 5138. Any other means that the time is unknown. */
export const isTime = (seconds: number): boolean => seconds >= 1e8 && seconds < 1e11;

/** A capture format, as a sequence of records that say how long they are. */
export interface RecordReader {
  /** How many bytes `lengthAt` needs. */
  readonly headerBytes: number;
  lengthAt(view: DataView, at: number): number;
  /** Reads a whole record, and adds its frame if it has one. */
  read(view: DataView, at: number, length: number, into: Frames): void;
}

/** Yields a capture's frames in batches. Yields all that is readable before it throws `Damage`. */
export async function* framesOf(chunks: Chunks, reader: RecordReader): AsyncIterable<Frames> {
  const splitter = new FrameSplitter(reader);
  for await (const chunk of chunks) yield* splitter.push(chunk);
  if (splitter.heldBytes > 0) throw new CorruptInput("the capture is cut short");
}

export class FrameSplitter {
  /** How many bytes of an unfinished record are being held. */
  heldBytes = 0;
  readonly #frames = new Frames();
  #held: Buffer[] = [];
  #needed = 0;

  constructor(private readonly reader: RecordReader) {}

  *push(chunk: Buffer): Generator<Frames> {
    // Only the record that lies across two chunks is copied.
    let rest = chunk;
    while (this.heldBytes > 0) {
      const lacking = this.#needed - this.heldBytes;
      this.#held.push(Buffer.from(rest.subarray(0, lacking)));
      if (rest.length < lacking) {
        this.heldBytes += rest.length;
        return;
      }
      rest = rest.subarray(lacking);
      yield* this.#split(Buffer.concat(this.#held));
    }
    yield* this.#split(rest);
  }

  *#split(bytes: Buffer): Generator<Frames> {
    this.#frames.reset(bytes);
    try {
      const end = this.#read(bytes);
      this.heldBytes = bytes.length - end;
      this.#held = [Buffer.from(bytes.subarray(end))];
    } finally {
      yield this.#frames;
    }
  }

  /** Reads all whole records, and returns the offset at which they end. */
  #read(bytes: Buffer): number {
    const { reader } = this;
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    for (let at = 0, end = bytes.length; ;) {
      const length =
        at + reader.headerBytes > end ? reader.headerBytes : lengthAt(reader, view, at);
      if (at + length > end) {
        this.#needed = length;
        return at;
      }
      reader.read(view, at, length, this.#frames);
      at += length;
    }
  }
}

function lengthAt(reader: RecordReader, view: DataView, at: number): number {
  const length = reader.lengthAt(view, at);
  if (length < reader.headerBytes || length > CAPTURE_RECORD_BYTES_MAX) {
    throw corrupt(`a record claims to have ${length} bytes`);
  }
  return length;
}

export function corrupt(how: string): CorruptInput {
  return new CorruptInput(`the capture is corrupt: ${how}`);
}
