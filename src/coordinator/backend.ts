// A backend gives a coordinator its store, its job queue and its way to run rounds. This file has
// the interface and the embedded backend (one process and a SQLite file). `cluster/` has the other.
import { type JobQueue, LocalJobQueue } from "../platform/job-queue.js";
import { LocalExecutor } from "./rounds/local-executor.js";
import type { RoundExecutor } from "./rounds/round-executor.js";
import type { FleetConnections } from "./sessions/fleet-connections.js";
import type { SessionManager } from "./sessions/session-manager.js";
import type { Restorable } from "./store/backups.js";
import { SqliteStore } from "./store/sqlite.js";

export interface Backend extends Restorable {
  readonly jobs: JobQueue;
  /** Makes this node's sessions available to all nodes, and returns the services that use them. */
  connect(sessionManager: SessionManager): BackendServices;
  /** Returns why the backend cannot work at present, or undefined if it can. */
  problem(): string | undefined;
  close(): Promise<void>;
}

export interface BackendServices {
  readonly connections: FleetConnections;
  readonly executor: RoundExecutor;
  /** Publishes this node's addresses. `onOthers` gets the other nodes' whenever they change. */
  announce(self: NodeAddresses, onOthers: (others: readonly NodeAddresses[]) => void): void;
}

export interface NodeAddresses {
  /** The URLs by which monitors reach the node. */
  readonly urls: readonly string[];
  /** The IP addresses of the node's machine, which must never be banned. */
  readonly addresses: readonly string[];
}

export function openEmbedded(folder: string): Backend {
  const store = new SqliteStore(folder);
  return {
    store,
    jobs: new LocalJobQueue(),
    connect: (connections) => ({
      connections,
      executor: new LocalExecutor(connections),
      announce: () => undefined,
    }),
    problem: () => undefined,
    close: () => store.close(),
  };
}
