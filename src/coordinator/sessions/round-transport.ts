// The interface through which a round exchanges messages with monitors, whichever node they are
// connected to.
import { WidespreadError } from "../../errors.js";
import type { ToMonitor } from "../../fleet/messages.js";

export interface RoundTransport {
  isConnected(monitor: string): boolean;
  send(monitor: string, message: Uint8Array | ToMonitor): void;
  /** Passes a round's incoming messages to `listener`. Returns a function that stops this. */
  listen(round: number, listener: RoundListener): () => void;
}

export interface RoundListener {
  /** Returns whether the round expected the message. Unexpected ones count against the sender. */
  receive(monitor: string, message: Uint8Array): boolean;
  /** The monitor has left the round, or has disconnected. */
  leave(monitor: string, reason: string): void;
}

export const NOT_CONNECTED = new WidespreadError("it is not connected");
