// The interface through which a coordinator sees and calls all connected monitors, whether they are
// connected to this node or to another.
import type { Health } from "../../fleet/health.js";

/** A second machine that tried to connect with the credential of a connected monitor. */
export interface Clone {
  readonly address: string;
  readonly at: number;
}

/** A monitor that is connected. */
export interface SessionInfo {
  readonly address: string;
  /** Whether the monitor takes part in traces. */
  readonly traces: boolean;
  /** Whether the monitor sends log lines when asked. A node of the first release does not say. */
  readonly sharesEvidence?: boolean;
  readonly health: Health | undefined;
  readonly lastHeardAt: number;
}

/** The maps are keyed by the monitor's name. */
export interface FleetConnections {
  /** Fires when a monitor connects or disconnects, has a clone, or has a new state of health. */
  on(event: "change", listener: (monitor: string) => void): unknown;
  readonly sessions: ReadonlyMap<string, SessionInfo>;
  readonly clones: ReadonlyMap<string, Clone>;
  /** When each disconnected monitor was last heard from. */
  readonly departures: ReadonlyMap<string, number>;
  /** Makes a remote call to a monitor. Rejects with a WidespreadError if there is no answer. */
  call(monitor: string, question: Buffer, patienceMs: number): Promise<Buffer>;
}
