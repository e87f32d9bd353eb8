// The serialized form of filters. docs/filters.md specifies it.
import { crc32 } from "node:zlib";
import { MessageError } from "../errors.js";
import { HASHES_MAX } from "../limits.js";
import { type FilterShape, KEY_BYTES } from "./shape.js";

const MAGIC = "WSF";
const VERSION = 1;
const KINDS = ["Bloom filter", "counting filter", "compressed filter", "delta"] as const;
const HEADER_BYTES = 15 + KEY_BYTES;
const CHECKSUM_BYTES = 4;

type Kind = (typeof KINDS)[number];

export interface Image {
  readonly shape: Required<FilterShape>;
  readonly body: Buffer;
}

export function writeImage(kind: Kind, shape: Required<FilterShape>, body: Uint8Array): Uint8Array {
  const end = HEADER_BYTES + body.length;
  const image = Buffer.alloc(end + CHECKSUM_BYTES);
  image.write(MAGIC, 0, "latin1");
  image[3] = VERSION;
  image[4] = KINDS.indexOf(kind);
  image.writeBigUInt64LE(BigInt(shape.cells), 5);
  image.writeUInt16LE(shape.hashes, 13);
  image.set(shape.key, 15);
  image.set(body, HEADER_BYTES);
  image.writeUInt32LE(crc32(image.subarray(0, end)), end);
  return image;
}

/** Checks an image and takes it apart. The result shares its memory. */
export function readImage(kind: Kind, bytes: Uint8Array, cellsMax: number): Image {
  const image = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const end = image.length - CHECKSUM_BYTES;
  if (end < HEADER_BYTES || image.toString("latin1", 0, 3) !== MAGIC) {
    throw new MessageError(
      "malformed",
      "these bytes are not a serialized filter, or are cut short",
    );
  }
  if (image[3] !== VERSION) {
    throw new MessageError("version", `this filter has format ${image[3]}; upgrade widespread`);
  }
  if (crc32(image.subarray(0, end)) !== image.readUInt32LE(end)) {
    throw new MessageError("checksum", "this serialized filter is damaged or cut short");
  }
  if (KINDS[image[4]] !== kind) {
    const found = KINDS.at(image[4]) ?? "filter of an unknown kind";
    throw new MessageError("unexpected", `these bytes hold a ${found}, not a ${kind}`);
  }

  const cells = Number(image.readBigUInt64LE(5));
  const hashes = image.readUInt16LE(13);
  if (cells < 1 || cells > cellsMax || hashes < 1 || hashes > HASHES_MAX) {
    throw new MessageError(
      "malformed",
      `a ${kind} cannot have ${cells} cells and ${hashes} hashes`,
    );
  }
  const key = image.subarray(15, HEADER_BYTES);
  return { shape: { cells, hashes, key }, body: image.subarray(HEADER_BYTES, end) };
}

export function checkBodyLength({ body }: Image, length: number): void {
  if (body.length === length) return;
  throw new MessageError(
    "malformed",
    `this filter has ${body.length} bytes of cells, not ${length}`,
  );
}
