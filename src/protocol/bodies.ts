// The bodies of the messages that open, plan and close a round. docs/protocol.md specifies them.
import { MessageError } from "../errors.js";
import { FORMS_VERSION } from "../events/text.js";
import { DENSE_CELLS_MAX, HASHES_MAX, SPARSE_CELLS_MAX, TRIPS_MAX } from "../limits.js";
import { type SetSize, sum } from "./fleet.js";
import { WIRE_VERSION } from "./frames.js";
import { type Plan, SCHEMES, isDense } from "./plan.js";

export const NONCE_BYTES = 16;

const OPEN_BYTES = 5 + NONCE_BYTES;
const CENSUS_BYTES = 27;
const PLAN_BYTES = 32;
const CLOSE_BYTES = 1;
export const CONTROL_BODY_BYTES = OPEN_BYTES + CENSUS_BYTES + PLAN_BYTES + CLOSE_BYTES;

export interface Opening {
  /** Which of the fleet's successive secrets the round uses. */
  readonly epoch: number;
  readonly nonce: Uint8Array;
}

export function writeOpen({ epoch, nonce }: Opening): Uint8Array {
  const body = Buffer.alloc(OPEN_BYTES);
  body[0] = FORMS_VERSION;
  body.writeUInt32LE(epoch, 1);
  body.set(nonce, 5);
  return body;
}

export function readOpen(body: Buffer): Opening {
  if (body.length !== OPEN_BYTES) throw malformed("open");
  if (body[0] !== FORMS_VERSION) {
    throw new MessageError(
      "version",
      `the round uses version ${body[0]} of the events' forms, and this release has ${FORMS_VERSION}`,
    );
  }
  return { epoch: body.readUInt32LE(1), nonce: body.subarray(5) };
}

/** What a monitor says of itself at the census. */
export interface Declaration extends SetSize {
  readonly fingerprint: bigint;
  readonly definition: bigint;
  /** The monitor knows that its set lacks some of what it saw. */
  readonly incomplete: boolean;
}

export function writeCensus(declaration: Declaration): Uint8Array {
  const body = Buffer.alloc(CENSUS_BYTES);
  // The newest versions that the monitor knows: a coordinator may move up once all can.
  body[0] = WIRE_VERSION;
  body[1] = FORMS_VERSION;
  body[2] = Number(declaration.incomplete);
  body.writeBigUInt64LE(declaration.fingerprint, 3);
  body.writeBigUInt64LE(declaration.definition, 11);
  body.writeUInt32LE(declaration.events, 19);
  body.writeUInt32LE(declaration.bytes, 23);
  return body;
}

export function readCensus(body: Buffer): Declaration {
  if (body.length !== CENSUS_BYTES || body[2] > 1) throw malformed("census");
  return {
    incomplete: body[2] === 1,
    fingerprint: body.readBigUInt64LE(3),
    definition: body.readBigUInt64LE(11),
    events: body.readUInt32LE(19),
    bytes: body.readUInt32LE(23),
  };
}

export function writePlan(plan: Plan, fingerprint: bigint): Uint8Array {
  const body = Buffer.alloc(PLAN_BYTES + plan.splits.length);
  body[0] = SCHEMES.indexOf(plan.scheme);
  body[1] = Number(plan.exact);
  body.writeUInt16LE(plan.threshold, 2);
  body.writeUInt16LE(plan.hashes, 4);
  body.writeUInt16LE(plan.shards, 6);
  body.writeBigUInt64LE(plan.cells, 8);
  body.writeDoubleLE(plan.fpBound, 16);
  body.writeBigUInt64LE(fingerprint, 24);
  body.set(plan.splits, PLAN_BYTES);
  return body;
}

export function readPlan(body: Buffer): { plan: Plan; fingerprint: bigint } {
  const trips = body.length - PLAN_BYTES + 1;
  if (trips < 1 || trips > TRIPS_MAX || body[0] >= SCHEMES.length || body[1] > 1) {
    throw malformed("plan");
  }

  const plan: Plan = {
    scheme: SCHEMES[body[0]],
    exact: body[1] === 1,
    threshold: body.readUInt16LE(2),
    hashes: body.readUInt16LE(4),
    shards: body.readUInt16LE(6),
    cells: body.readBigUInt64LE(8),
    fpBound: body.readDoubleLE(16),
    splits: [...body.subarray(PLAN_BYTES)],
  };
  if (!isSound(plan)) throw malformed("plan");
  return { plan, fingerprint: body.readBigUInt64LE(24) };
}

function isSound({ scheme, exact, threshold, cells, hashes, splits, shards }: Plan): boolean {
  if (threshold < 1 || shards < 1 || (splits.length > 0 && scheme !== "sieve")) return false;
  if (scheme === "raw") return exact && cells === 0n && hashes === 0;
  if (cells < 1n) return false;
  if (isDense(scheme)) return cells <= DENSE_CELLS_MAX && hashes >= 1 && hashes <= HASHES_MAX;

  const dividesEvenly = cells % (1n << BigInt(sum(splits))) === 0n && !splits.includes(0);
  return cells <= SPARSE_CELLS_MAX && hashes === 1 && dividesEvenly;
}

/** How a round ends for one monitor: with an outcome, or with the reason why it was put out. */
const ENDINGS = [
  "complete",
  "partial",
  "undecided",
  "dropped",
  "secret",
  "definition",
  "oversized",
  "malformed",
] as const;

export type Ending = (typeof ENDINGS)[number];

export function writeClose(ending: Ending): Uint8Array {
  return Uint8Array.of(ENDINGS.indexOf(ending));
}

export function readClose(body: Buffer): Ending {
  if (body.length !== CLOSE_BYTES || body[0] >= ENDINGS.length) throw malformed("close");
  return ENDINGS[body[0]];
}

function malformed(kind: string): MessageError {
  return new MessageError(
    "malformed",
    `the body of a message of the kind "${kind}" makes no sense`,
  );
}
