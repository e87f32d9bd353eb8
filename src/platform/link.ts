// Sends messages on the WebSocket between a monitor and a coordinator. Both ends use it.
import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import { BACKLOG_BYTES_MAX, MESSAGE_BYTES_MAX } from "../limits.js";

/** Compression is off: filters do not compress, and a small message could inflate to a huge one. */
export const SOCKET_OPTIONS = { maxPayload: MESSAGE_BYTES_MAX, perMessageDeflate: false };

/** `Control` is the type of the messages that are sent as JSON. Bytes are sent as they are. */
export class Link<Control> {
  #isCorked = false;

  /** `stream` is the connection that the WebSocket runs on. */
  constructor(
    readonly socket: WebSocket,
    private readonly stream: Duplex,
  ) {}

  /**
   * Sends a message, or drops the connection if the peer has fallen too far behind. Messages sent
   * in the same turn of the event loop share one TLS record and one system call.
   */
  send(message: Uint8Array | Control): void {
    if (this.socket.bufferedAmount > BACKLOG_BYTES_MAX) {
      this.socket.terminate();
      return;
    }
    if (!this.#isCorked) {
      this.#isCorked = true;
      this.stream.cork();
      setImmediate(() => {
        this.#isCorked = false;
        this.stream.uncork();
      });
    }
    this.socket.send(message instanceof Uint8Array ? message : JSON.stringify(message));
  }
}
