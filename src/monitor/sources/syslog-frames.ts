// Cuts syslog over TCP into messages (RFC 6587). Each message has its length before it, or a line
// break after it, or a zero byte after it, as Python's handler sends.
import { InputError } from "../../errors.js";
import { stampOf } from "../../ingest/formats/syslog-header.js";
import { SYSLOG_MESSAGE_BYTES_MAX } from "../../limits.js";

const LINE_BREAK = 0x0a;
const ZERO = 0;

export class SyslogFrames {
  #held: Buffer = Buffer.alloc(0);
  /** A sender uses one of the two. The other may be in a stranger's text, and must end nothing. */
  #trailer: typeof LINE_BREAK | typeof ZERO | undefined;

  get heldBytes(): number {
    return this.#held.length;
  }

  /** The messages that are whole now. Throws if the sender's framing has been lost. */
  *push(chunk: Buffer): Generator<Buffer> {
    let bytes = this.#held.length === 0 ? chunk : Buffer.concat([this.#held, chunk]);
    this.#trailer = this.#trailerOf(bytes);
    for (;;) {
      const [counted = "", length = ""] =
        /^([1-9]\d{0,8}) (?=<)/.exec(bytes.toString("latin1", 0, 11)) ?? [];
      const end = counted
        ? counted.length + Number(length)
        : bytes.indexOf(this.#trailer ?? LINE_BREAK) + 1;
      if ((end || bytes.length) > SYSLOG_MESSAGE_BYTES_MAX)
        throw new InputError(`a message is longer than ${SYSLOG_MESSAGE_BYTES_MAX} bytes`);
      if (end === 0 || end > bytes.length) break;

      if (end > 1) yield bytes.subarray(counted.length, end);
      bytes = bytes.subarray(end);
    }
    this.#held = Buffer.from(bytes);
  }

  /** Senders write whole messages, so the last byte that has come is the best sign. */
  #trailerOf(bytes: Buffer): typeof LINE_BREAK | typeof ZERO | undefined {
    if (bytes.at(-1) === ZERO) return ZERO;
    if (this.#trailer !== undefined) return this.#trailer;
    if (bytes.at(-1) !== LINE_BREAK && bytes.includes(ZERO)) return ZERO;
    return bytes.includes(LINE_BREAK) ? LINE_BREAK : undefined;
  }
}

/** A message as one line. A break inside it must not start what looks like another message. */
export function lineOf(message: Buffer, sender: string): Buffer {
  const text = message.toString("latin1").replace(/[\0\r\n]/g, " ");
  return Buffer.from(`${withHeader(text, sender)}\n`, "latin1");
}

/** Python's handler sends only a priority. The time and the host are added as RFC 3164 has a relay do. */
function withHeader(text: string, sender: string): string {
  const priority = /^<\d{1,3}>(?!1 )/.exec(text)?.[0];
  if (priority === undefined || stampOf(text) !== "") return text;

  const rest = text.slice(priority.length);
  const host = /^[\w./-]+(\[\d+\])?: /.test(rest) ? `${sender} ` : "";
  return `${priority}${new Date().toISOString()} ${host}${rest}`;
}
