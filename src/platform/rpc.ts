// Remote calls from the coordinator to one monitor, over the link that also carries rounds. A long
// question or answer is split into several messages.
//
// Each message has a header of seven bytes: the marker, the version, the flags, and the call's
// number as a little-endian 32-bit integer.
import { MessageError, WidespreadError } from "../errors.js";
import { CALL_BYTES_MAX, MESSAGE_BYTES_MAX } from "../limits.js";

/** A round's message begins with the wire format's version, so this first byte marks a call. */
const RPC_MARKER = 0xff;
const VERSION = 1;
const HEADER_BYTES = 7;
const PART_BYTES = MESSAGE_BYTES_MAX - HEADER_BYTES;

/** The flags: more parts of this body follow; the body is an error message and not an answer. */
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

/** Appends a part to `parts`. After the last part, empties `parts` and returns the whole body. */
function addPart(parts: Buffer[], part: Buffer, flags: number): Buffer | undefined {
  const isLast = (flags & MORE) === 0;
  if (parts.length * PART_BYTES + part.length > CALL_BYTES_MAX)
    throw new MessageError("oversized", "the body of a call is too long");
  if (!isLast && part.length < PART_BYTES)
    throw new MessageError("malformed", "a part is cut short");
  parts.push(part);
  return isLast ? Buffer.concat(parts.splice(0)) : undefined;
}

/** The coordinator's end, which makes calls. */
export class RpcClient {
  readonly #pendingCalls = new Map<
    number,
    { parts: Buffer[]; settle(result: Buffer | Error): void }
  >();
  #nextNumber = 0;

  constructor(private readonly send: Send) {}

  /**
   * Rejects with a WidespreadError if the monitor fails, disconnects or takes over `patienceMs`.
   */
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

  /** Takes a part of an answer. Returns whether a call was waiting for it. */
  receive(message: Buffer): boolean {
    const { number, flags, part } = readPart(message);
    const call = this.#pendingCalls.get(number);
    const body = call && addPart(call.parts, part, flags);
    if (body)
      call.settle(flags & FAILED ? new WidespreadError(body.toString("utf8", 0, 300)) : body);
    return call !== undefined;
  }

  /** Rejects all pending calls. Use it when the link has closed. */
  abandon(): void {
    for (const call of this.#pendingCalls.values())
      call.settle(new WidespreadError("its link was lost"));
  }
}

/**
 * The monitor's end of one link, which answers calls. One buffer is enough, because the client
 * sends all parts of a question before the next question.
 */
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
