// How a log's entry is stored in messages. An entry is deflated JSON, split over several messages
// if it is long.
import { createHash, randomBytes } from "node:crypto";
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { WidespreadError } from "../errors.js";

const VERSION = 1;
const ID_BYTES = 12;
/** A message starts with the version, the entry's id, the part's index and the count of parts. */
const HEADER_BYTES = 1 + ID_BYTES + 4;

export interface Part {
  readonly entryId: string;
  readonly index: number;
  readonly count: number;
  readonly body: Uint8Array;
}

export function encodeEntry(entry: unknown, partBytes: number): Buffer[] {
  const body = deflateRawSync(JSON.stringify(entry), { level: 1 });
  const room = Math.min(partBytes, body.length);
  const count = Math.ceil(body.length / room);
  const id = randomBytes(ID_BYTES);
  return Array.from({ length: count }, (_, index) => {
    const header = Buffer.concat([Uint8Array.of(VERSION), id], HEADER_BYTES);
    header.writeUInt16LE(index, 1 + ID_BYTES);
    header.writeUInt16LE(count, 3 + ID_BYTES);
    return Buffer.concat([header, body.subarray(index * room, (index + 1) * room)]);
  });
}

export function readPart(data: Uint8Array): Part {
  const message = Buffer.from(data);
  if (message[0] !== VERSION)
    throw new WidespreadError(
      "the cluster's streams were written by a later release; upgrade this node",
    );
  return {
    entryId: message.toString("hex", 1, 1 + ID_BYTES),
    index: message.readUInt16LE(1 + ID_BYTES),
    count: message.readUInt16LE(3 + ID_BYTES),
    body: message.subarray(HEADER_BYTES),
  };
}

export function decodeEntry(bodies: readonly Uint8Array[]): unknown {
  return JSON.parse(inflateRawSync(Buffer.concat(bodies)).toString());
}

/** Identifies a message. Each entry has a random id, so no two writes have the same digest. */
export function digestOf(data: Uint8Array | string): string {
  return createHash("sha256").update(data).digest("hex").slice(0, 32);
}
