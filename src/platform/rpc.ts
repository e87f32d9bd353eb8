// Questions of the coordinator to one monitor, with answers that may be longer than a message.
import { MessageError, WidespreadError } from "../errors.js";
import { CALL_BYTES_MAX, MESSAGE_BYTES_MAX } from "../limits.js";

/** In place of the wire format's version, which begins the messages of rounds. */
const RPC_MARKER = 0xff;
const VERSION = 1;
const HEADER_BYTES = 7;
const PART_BYTES = MESSAGE_BYTES_MAX - HEADER_BYTES;

const MORE = 1;
const FAILED = 2;

type Send = (message: Uint8Array) => void;

export const isRpcMessage = (message: Uint8Array): boolean => message[0] === RPC_MARKER;

function sendBody(send: Send, number: number, body: Buffer, flags = 0): void {
  for (let at = 0, isLast = false; !isLast; at += PART_BYTES) {
    isLast = at + PART_BYTES >= body.length;
    const header = Buffer.of(RPC_MARKER, VERSION, isLast ? flags : MORE, 0, 0, 0, 0);
    header.writeUInt32LE(number, 3);
    send(Buffer.concat([header, body.subarray(at, at + PART_BYTES)]));
  }
}

function readPart(message: Buffer): { number: number; flags: number; part: Buffer } {
  if (message.length < HEADER_BYTES || message[1] !== VERSION)
    throw new MessageError("malformed", "a call is cut short, or of an unknown version");
  return {
    number: message.readUInt32LE(3),
    flags: message[2],
    part: message.subarray(HEADER_BYTES),
  };
}

/** Returns the body once it is whole. */
function addPart(parts: Buffer[], part: Buffer, flags: number): Buffer | undefined {
  const isLast = (flags & MORE) === 0;
  if (parts.length * PART_BYTES + part.length > CALL_BYTES_MAX)
    throw new MessageError("oversized", "the body of a call is too long");
  if (!isLast && part.length < PART_BYTES)
    throw new MessageError("malformed", "a part is cut short");
  parts.push(part);
  return isLast ? Buffer.concat(parts.splice(0)) : undefined;
}

/** The coordinator's end. */
export class RpcClient {
  readonly #pendingCalls = new Map<
    number,
    { parts: Buffer[]; settle(result: Buffer | Error): void }
  >();
  #nextNumber = 0;

  constructor(private readonly send: Send) {}

  /** Rejects with a WidespreadError if there is no answer. */
  call(question: Buffer, patienceMs: number): Promise<Buffer> {
    const number = this.#nextNumber++ >>> 0;
    return new Promise((resolve, reject) => {
      const settle = (result: Buffer | Error): void => {
        clearTimeout(timer);
        this.#pendingCalls.delete(number);
        if (result instanceof Error) reject(result);
        else resolve(result);
      };
      const timer = setTimeout(() => settle(new WidespreadError("it took too long")), patienceMs);
      this.#pendingCalls.set(number, { parts: [], settle });
      sendBody(this.send, number, question);
    });
  }

  /** Returns whether anyone was waiting for it. */
  receive(message: Buffer): boolean {
    const { number, flags, part } = readPart(message);
    const call = this.#pendingCalls.get(number);
    const body = call && addPart(call.parts, part, flags);
    if (body)
      call.settle(flags & FAILED ? new WidespreadError(body.toString("utf8", 0, 300)) : body);
    return call !== undefined;
  }

  abandon(): void {
    for (const call of this.#pendingCalls.values())
      call.settle(new WidespreadError("its link was lost"));
  }
}

/** The monitor's end, for one link. The parts of two questions are never mixed. */
export class RpcServer {
  readonly #parts: Buffer[] = [];

  constructor(
    private readonly send: Send,
    private readonly answer: (question: Buffer) => Promise<Buffer>,
  ) {}

  async receive(message: Buffer): Promise<void> {
    const { number, flags, part } = readPart(message);
    const question = addPart(this.#parts, part, flags);
    try {
      if (question) sendBody(this.send, number, await this.answer(question));
    } catch (error) {
      if (!(error instanceof WidespreadError)) throw error;
      sendBody(this.send, number, Buffer.from(error.message), FAILED);
    }
  }
}
