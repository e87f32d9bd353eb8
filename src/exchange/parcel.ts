// The files that carry a filter to the combining side, and its reply back. docs/exchange.md specifies them.
import { crc32 } from "node:zlib";
import { MessageError } from "../errors.js";
import type { Agreement } from "./agreement.js";

const MAGIC = "WSX";
const VERSION = 1;
const KINDS = ["filter", "reply"] as const;
const HEADER_BYTES = 47;

export type ParcelKind = (typeof KINDS)[number];

export interface Parcel {
  /** The monitor's place in the plan. */
  readonly slot: number;
  readonly fingerprint: bigint;
  /** A digest of the monitor's set, which tells nothing without the secret. A reply repeats it. */
  readonly setDigest: Buffer;
  /** A body for each shard. In a reply, one more has a bit for each monitor that took part. */
  readonly bodies: readonly Uint8Array[];
}

export function writeParcel(kind: ParcelKind, { identity }: Agreement, parcel: Parcel): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.write(MAGIC, "latin1");
  header[3] = VERSION;
  header[4] = KINDS.indexOf(kind);
  header.set(identity, 5);
  header.writeUInt16LE(parcel.slot, 21);
  header.writeBigUInt64LE(parcel.fingerprint, 23);
  header.set(parcel.setDigest, 31);

  const content = Buffer.concat([
    header,
    ...parcel.bodies.flatMap((body) => [word(body.length), body]),
  ]);
  return Buffer.concat([content, word(crc32(content))]);
}

export function readParcel(kind: ParcelKind, agreement: Agreement, file: Buffer): Parcel {
  const end = file.length - 4;
  if (end < HEADER_BYTES || file.toString("latin1", 0, 3) !== MAGIC) {
    throw new MessageError(
      "malformed",
      `it is not a ${kind} from \`widespread exchange\`, or is cut short`,
    );
  }
  if (file[3] !== VERSION)
    throw new MessageError(
      "version",
      `it has version ${file[3]} of the format; upgrade widespread`,
    );
  if (crc32(file.subarray(0, end)) !== file.readUInt32LE(end)) {
    throw new MessageError(
      "checksum",
      "it is damaged or cut short; have it sent again, as a binary file",
    );
  }
  if (KINDS[file[4]] !== kind)
    throw new MessageError("unexpected", `it is not a ${kind}, but a ${KINDS[file[4] & 1]}`);
  if (!agreement.identity.equals(file.subarray(5, 21)))
    throw new MessageError("round", "it was made for another plan");

  const bodies: Buffer[] = [];
  const count = agreement.plan.shards + Number(kind === "reply");
  let at = HEADER_BYTES;
  while (at + 4 <= end && bodies.length < count)
    bodies.push(file.subarray(at + 4, (at += 4 + file.readUInt32LE(at))));

  const slot = file.readUInt16LE(21);
  if (at !== end || bodies.length !== count || slot >= agreement.parties.length) {
    throw new MessageError("malformed", "its contents do not fit the plan");
  }
  return {
    slot,
    fingerprint: file.readBigUInt64LE(23),
    setDigest: file.subarray(31, HEADER_BYTES),
    bodies,
  };
}

function word(number: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(number);
  return bytes;
}
