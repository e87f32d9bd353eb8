// What a coordinator knows of the monitors' links, its own and its colleagues'.
import type { Health } from "../../fleet/messages.js";

/** A second machine that came with a monitor's credential. */
export interface Clone {
  readonly address: string;
  readonly at: number;
}

/** A monitor that is connected. */
export interface SessionInfo {
  readonly address: string;
  /** Whether it takes part in traces. */
  readonly traces: boolean;
  readonly health: Health | undefined;
  readonly lastHeardAt: number;
}

/** The monitors' links, wherever they end. */
export interface FleetConnections {
  /** A monitor has come or gone, or has news of its health. */
  on(event: "change", listener: (monitor: string) => void): unknown;
  readonly sessions: ReadonlyMap<string, SessionInfo>;
  readonly clones: ReadonlyMap<string, Clone>;
  /** When each monitor whose link has ended was last heard. */
  readonly departures: ReadonlyMap<string, number>;
  /** Rejects with a WidespreadError if there is no answer. */
  call(monitor: string, question: Buffer, patienceMs: number): Promise<Buffer>;
}
