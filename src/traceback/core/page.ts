// Encodes and decodes a page: one router's packet digests for one period of time. docs/traceback.md
// specifies the format.
import { constants, crc32, deflateRawSync, inflateRawSync } from "node:zlib";
import { MessageError } from "../../errors.js";
import { BloomFilter } from "../../filters/bloom.js";
import { TRANSFORM_BYTES } from "../../kernel/packets.js";
import { CALL_BYTES_MAX, PAGE_TRANSFORMS_MAX } from "../../limits.js";

/** From one time to another, both included, in milliseconds since 1970. */
export interface Period {
  readonly from: number;
  readonly to: number;
}

export interface Page {
  /** When the router was watched. Every packet of that time is in this page, or counted as cut. */
  readonly watched: Period;
  /** From its first packet to its last. */
  readonly busy: Period;
  readonly digests: number;
  /** Packets of which too little was captured for a digest. */
  readonly cut: number;
  readonly filter: BloomFilter;
  readonly transforms: Uint8Array;
}

const MAGIC = "WSP";
const VERSION = 1;
const HEADER_BYTES = 48;
const CHECKSUM_BYTES = 4;

/** The last moment that a date can name. */
const TIME_MAX = 8.64e15;

/** Packing has to save this share of a page to be worth unpacking. */
const SAVING_MIN = 0.05;

export const PAGE_ID = /^(\d{1,16})-(\d{1,16})-[\da-f]{8}$/;

export function overlap(a: Period, b: Period): boolean {
  return a.from <= b.to && b.from <= a.to;
}

export function spanning(a: Period | undefined, b: Period): Period {
  return a ? { from: Math.min(a.from, b.from), to: Math.max(a.to, b.to) } : b;
}

/** A name that tells when the page was watched, so that a search need not open the others. */
export function idOf({ watched, filter }: Page): string {
  const tag = Buffer.from(filter.shape.key).toString("hex", 0, 4);
  return `${Math.floor(watched.from)}-${Math.ceil(watched.to)}-${tag}`;
}

export function periodOf(id: string): Period {
  const [from, to] = id.split("-").map(Number);
  return { from, to };
}

export function writePage({ watched, busy, digests, cut, filter, transforms }: Page): Buffer {
  const image = filter.serialize();
  const header = Buffer.alloc(HEADER_BYTES);
  header.write(MAGIC, "latin1");
  header[3] = VERSION;
  [watched.from, watched.to, busy.from, busy.to].forEach((time, i) =>
    header.writeDoubleLE(time, 4 + 8 * i),
  );
  [digests, cut, image.length].forEach((count, i) => header.writeUInt32LE(count, 36 + 4 * i));

  const table = transforms.length > 0 ? deflateRawSync(transforms, { level: 1 }) : transforms;
  const bytes = Buffer.concat([header, image, table, Buffer.alloc(CHECKSUM_BYTES)]);
  const end = bytes.length - CHECKSUM_BYTES;
  bytes.writeUInt32LE(crc32(bytes.subarray(0, end)), end);
  return bytes;
}

export function readPage(bytes: Buffer): Page {
  const end = bytes.length - CHECKSUM_BYTES;
  if (end < HEADER_BYTES || bytes.toString("latin1", 0, 3) !== MAGIC) {
    throw new MessageError("malformed", "it is no page of digests, or is cut short");
  }
  if (bytes[3] !== VERSION) {
    throw new MessageError("version", `it has format ${bytes[3]}; upgrade widespread`);
  }
  if (crc32(bytes.subarray(0, end)) !== bytes.readUInt32LE(end)) {
    throw new MessageError("checksum", "it is damaged or cut short");
  }

  const times = [4, 12, 20, 28].map((at) => bytes.readDoubleLE(at));
  const [digests, cut, imageBytes] = [36, 40, 44].map((at) => bytes.readUInt32LE(at));
  const table = bytes.subarray(HEADER_BYTES + imageBytes, end);
  const transforms =
    table.length > 0 ? inflate(table, PAGE_TRANSFORMS_MAX * TRANSFORM_BYTES) : table;
  const areTimes = times.every((time) => time >= 0 && time <= TIME_MAX);
  if (!areTimes || transforms.length % TRANSFORM_BYTES !== 0) throw senseless();

  return {
    watched: { from: times[0], to: times[1] },
    busy: { from: times[2], to: times[3] },
    digests,
    cut,
    filter: BloomFilter.deserialize(bytes.subarray(HEADER_BYTES, HEADER_BYTES + imageBytes)),
    transforms,
  };
}

/** A page's bytes for the way: a filter that is well under half full can be coded shorter. */
export function packPage(bytes: Buffer): Buffer {
  // Cells are independent, so only the code lengths gain anything, and no search for repeats.
  const packed = deflateRawSync(bytes, { strategy: constants.Z_RLE });
  const isWorthIt = packed.length < bytes.length * (1 - SAVING_MIN);
  return Buffer.concat([Uint8Array.of(Number(isWorthIt)), isWorthIt ? packed : bytes]);
}

export function unpackPage(bytes: Buffer): Buffer {
  return bytes[0] === 1 ? inflate(bytes.subarray(1), CALL_BYTES_MAX) : bytes.subarray(1);
}

function inflate(bytes: Buffer, maxOutputLength: number): Buffer {
  try {
    return inflateRawSync(bytes, { maxOutputLength });
  } catch (error) {
    throw senseless({ cause: error });
  }
}

function senseless(options?: ErrorOptions): MessageError {
  return new MessageError("malformed", "its contents make no sense", options);
}
