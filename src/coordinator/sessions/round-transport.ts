// How a round sends to monitors and hears from them, whichever node holds their connections.
import { WidespreadError } from "../../errors.js";
import type { ToMonitor } from "../../fleet/messages.js";

/** The way to the monitors. */
export interface RoundTransport {
  isConnected(monitor: string): boolean;
  send(monitor: string, message: Uint8Array | ToMonitor): void;
  /** Returns how to stop listening. */
  listen(round: number, listener: RoundListener): () => void;
}

export interface RoundListener {
  /** Returns whether the message was of any use. */
  receive(monitor: string, message: Uint8Array): boolean;
  leave(monitor: string, reason: string): void;
}

export const NOT_CONNECTED = new WidespreadError("it is not connected");
