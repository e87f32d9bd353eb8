// Cuts syslog over TCP into messages (RFC 6587). Each message has its length before it, or a line break after it.
import { InputError } from "../../errors.js";
import { SYSLOG_MESSAGE_BYTES_MAX } from "../../limits.js";

export class SyslogFrames {
  #held: Buffer = Buffer.alloc(0);

  get heldBytes(): number {
    return this.#held.length;
  }

  /** The messages that are whole now. Throws if the sender's framing has been lost. */
  *push(chunk: Buffer): Generator<Buffer> {
    let bytes = this.#held.length === 0 ? chunk : Buffer.concat([this.#held, chunk]);
    for (;;) {
      const [counted = "", length = ""] =
        /^([1-9]\d{0,8}) (?=<)/.exec(bytes.toString("latin1", 0, 11)) ?? [];
      const end = counted ? counted.length + Number(length) : bytes.indexOf("\n") + 1;
      if ((end || bytes.length) > SYSLOG_MESSAGE_BYTES_MAX)
        throw new InputError(`a message is longer than ${SYSLOG_MESSAGE_BYTES_MAX} bytes`);
      if (end === 0 || end > bytes.length) break;

      yield bytes.subarray(counted.length, end);
      bytes = bytes.subarray(end);
    }
    this.#held = Buffer.from(bytes);
  }
}

/** A message as one line. A break inside it must not start what looks like another message. */
export function lineOf(message: Buffer): Buffer {
  const text = message.toString("latin1").replace(/[\0\r\n]/g, " ");
  return Buffer.from(`${text}\n`, "latin1");
}
