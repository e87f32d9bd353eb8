// The header and checksum around every message. docs/protocol.md specifies them.
import { crc32 } from "node:zlib";
import { MessageError } from "../errors.js";
import { MESSAGE_BYTES_MAX } from "../limits.js";

export const WIRE_VERSION = 1;

const KINDS = ["open", "census", "plan", "close", "start", "upload", "reply"] as const;

export type Kind = (typeof KINDS)[number];

/** Set in the kind's byte when another part of the same body follows. */
const MORE = 0x80;

const HEADER_BYTES = 14;
const CHECKSUM_BYTES = 4;
export const FRAME_BYTES = HEADER_BYTES + CHECKSUM_BYTES;

/** A longer body is cut into parts of exactly this length, and a last one. */
export const PART_BYTES = MESSAGE_BYTES_MAX - FRAME_BYTES;

/** One trip of one run of one shard. All zero in the messages that concern the whole round. */
export interface Step {
  readonly attempt: number;
  readonly shard: number;
  readonly trip: number;
}

export const WHOLE_ROUND: Step = { attempt: 0, shard: 0, trip: 0 };

export interface Header extends Step {
  readonly kind: Kind;
  /** The monitor's number in this round. */
  readonly slot: number;
}

export interface Frame extends Header {
  readonly round: number;
  readonly part: number;
  readonly isLast: boolean;
  readonly body: Buffer;
}

/** What ties a message to its round. */
export interface Seal {
  /** The CRC-32 of the round's nonce. */
  readonly round: number;
  /** The CRC-32 of the plan's body, which includes the secret's fingerprint, once there is one. */
  readonly plan?: number;
}

/** Only a shard's messages are sealed with the plan. */
function checksumSeed(kind: Kind, seal: Seal): number | undefined {
  return kind === "start" || kind === "upload" || kind === "reply" ? seal.plan : 0;
}

/** The messages that carry a body: one, unless it is long. */
export function writeFrames(seal: Seal, header: Header, body: Uint8Array): Uint8Array[] {
  const parts = Math.max(1, Math.ceil(body.length / PART_BYTES));
  return Array.from({ length: parts }, (_, part) => {
    const piece = body.subarray(part * PART_BYTES, (part + 1) * PART_BYTES);
    const end = HEADER_BYTES + piece.length;

    // Every byte is written below. Not from Node's pool, so a caller may transfer the buffer.
    const message = Buffer.allocUnsafeSlow(end + CHECKSUM_BYTES);
    message[0] = WIRE_VERSION;
    message[1] = KINDS.indexOf(header.kind) | (part < parts - 1 ? MORE : 0);
    message.writeUInt32LE(seal.round, 2);
    message.writeUInt16LE(header.slot, 6);
    message.writeUInt16LE(header.shard, 8);
    message.writeUInt8(header.attempt, 10);
    message.writeUInt8(header.trip, 11);
    message.writeUInt16LE(part, 12);
    message.set(piece, HEADER_BYTES);
    message.writeUInt32LE(crc32(message.subarray(0, end), checksumSeed(header.kind, seal)), end);
    return message;
  });
}

/** Checks a message and takes it apart. A monitor has no seal until a round has been opened. */
export function readFrame(bytes: Uint8Array, seal: Seal | undefined): Frame {
  const message = checkLength(bytes);
  if (message[0] !== WIRE_VERSION) {
    throw new MessageError(
      "version",
      `a message has wire format ${message[0]}, and this release speaks ${WIRE_VERSION}`,
    );
  }

  const kind = kindOf(message);
  if (kind === undefined) throw new MessageError("malformed", "a message is of an unknown kind");

  const round = message.readUInt32LE(2);
  if (seal && round !== seal.round) {
    throw new MessageError("round", "a message belongs to another round");
  }

  const seed = checksumSeed(kind, seal ?? { round });
  const end = message.length - CHECKSUM_BYTES;
  if (seed === undefined) throw unexpected(kind, "before the plan");
  if (crc32(message.subarray(0, end), seed) !== message.readUInt32LE(end)) {
    throw new MessageError(
      "checksum",
      "a message is damaged, or was made under another key or plan",
    );
  }

  return {
    kind,
    round,
    slot: message.readUInt16LE(6),
    shard: message.readUInt16LE(8),
    attempt: message[10],
    trip: message[11],
    part: message.readUInt16LE(12),
    isLast: (message[1] & MORE) === 0,
    body: message.subarray(HEADER_BYTES, end),
  };
}

/** What a message says that it is. Only `readFrame` checks it. */
export function kindOf(message: Uint8Array): Kind | undefined {
  return KINDS.at(message[1] & ~MORE);
}

/** Which step a message says that it is. It must be long enough to have a round. */
export function stepOf(message: Uint8Array): Step {
  return { shard: message[8] | (message[9] << 8), attempt: message[10], trip: message[11] };
}

/** Which round a message says that it belongs to. */
export function roundOf(message: Uint8Array): number {
  return checkLength(message).readUInt32LE(2);
}

function checkLength(bytes: Uint8Array): Buffer {
  if (!(bytes instanceof Uint8Array)) {
    throw new MessageError("malformed", "a message must be a Uint8Array");
  }
  if (bytes.length > MESSAGE_BYTES_MAX) {
    throw new MessageError("oversized", `a message has over ${MESSAGE_BYTES_MAX} bytes`);
  }
  if (bytes.length < FRAME_BYTES) throw new MessageError("malformed", "a message is cut short");
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function unexpected(kind: Kind, when: string): MessageError {
  return new MessageError("unexpected", `a message of the kind "${kind}" came ${when}`);
}

/** Puts the body of one step together from its parts, which must come in order. */
export class Parts {
  readonly #pieces: Uint8Array[] = [];

  constructor(
    private readonly step: Step,
    private readonly bytesMax: number,
  ) {}

  isNext({ attempt, trip, part }: Frame): boolean {
    return attempt === this.step.attempt && trip === this.step.trip && part === this.#pieces.length;
  }

  /** Returns the body once it is whole. It may share memory with the last message. */
  add({ body, isLast }: Frame): Uint8Array | undefined {
    if (this.#pieces.length * PART_BYTES + body.length > this.bytesMax) {
      throw new MessageError("oversized", `a body is longer than the ${this.bytesMax} bytes due`);
    }
    if (isLast) return this.#pieces.length === 0 ? body : Buffer.concat([...this.#pieces, body]);
    if (body.length !== PART_BYTES) throw new MessageError("malformed", "a part is cut short");

    this.#pieces.push(Buffer.from(body));
    return undefined;
  }
}
