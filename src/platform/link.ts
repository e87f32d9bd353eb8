// One end of a connection between a monitor and a coordinator.
import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import { BACKLOG_BYTES_MAX, MESSAGE_BYTES_MAX } from "../limits.js";

/** Filters are as short as they can be already, and inflating is a way to be flooded. */
export const SOCKET_OPTIONS = { maxPayload: MESSAGE_BYTES_MAX, perMessageDeflate: false };

export class Link<Control> {
  #isCorked = false;

  /** `stream` is the connection that the WebSocket runs on. */
  constructor(
    readonly socket: WebSocket,
    private readonly stream: Duplex,
  ) {}

  /** What is sent in one turn of the event loop shares one TLS record and one system call. */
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
