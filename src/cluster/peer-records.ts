// Writes and reads the records that make up a batch between two nodes. A record is an envelope of
// JSON, or a round's frame with its monitor's name.
import type { PeerMessages } from "./peer-messages.js";

/** The kinds of record. A kind's index in this list is its code on the wire. */
const KINDS = ["envelope", "down", "up"] as const;
type Kind = (typeof KINDS)[number];

/** A record's header holds its kind, and the lengths of its head and its body. */
const RECORD_HEADER_BYTES = 9;

/** A notification, a request or a reply. It is sent as JSON. */
export interface Envelope {
  /** Absent in a reply. */
  readonly type?: keyof PeerMessages;
  /** Matches a reply to its request. Absent in a notification. */
  readonly number?: number;
  readonly content?: unknown;
  readonly error?: string;
}

/** A record's header with its head, and its body. */
export type OutgoingRecord = readonly [start: Uint8Array, body: Uint8Array];

export function recordOf(kind: Kind, head: string, body: Uint8Array): OutgoingRecord {
  const start = Buffer.allocUnsafe(RECORD_HEADER_BYTES + Buffer.byteLength(head));
  start[0] = KINDS.indexOf(kind);
  const headBytes = start.write(head, RECORD_HEADER_BYTES);
  start.writeUInt32LE(headBytes, 1);
  start.writeUInt32LE(body.length, 5);
  return [start, body];
}

export function envelopeRecord(envelope: Envelope): OutgoingRecord {
  return recordOf("envelope", JSON.stringify(envelope), new Uint8Array(0));
}

export function* readRecords(batch: Buffer): Iterable<{ kind: Kind; head: string; body: Buffer }> {
  for (let at = 0; at < batch.length;) {
    const kind = KINDS[batch[at]];
    const bodyAt = at + RECORD_HEADER_BYTES + batch.readUInt32LE(at + 1);
    const head = batch.toString("utf8", at + RECORD_HEADER_BYTES, bodyAt);
    at = bodyAt + batch.readUInt32LE(at + 5);
    yield { kind, head, body: batch.subarray(bodyAt, at) };
  }
}
