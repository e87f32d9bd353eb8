// What a coordinator stands on: this process and its SQLite file, or a cluster.
import { type JobQueue, LocalJobQueue } from "../platform/job-queue.js";
import { LocalExecutor } from "./rounds/local-executor.js";
import type { RoundExecutor } from "./rounds/round-executor.js";
import type { FleetConnections } from "./sessions/fleet-connections.js";
import type { SessionManager } from "./sessions/session-manager.js";
import { SqliteStore } from "./store/sqlite.js";
import type { Store } from "./store/store.js";

export interface Backend {
  readonly store: Store;
  readonly jobs: JobQueue;
  /** Puts this coordinator's links at the disposal of all. */
  connect(sessionManager: SessionManager): BackendServices;
  /** Why it cannot work, if it cannot. */
  problem(): string | undefined;
  close(): Promise<void>;
}

export interface BackendServices {
  readonly connections: FleetConnections;
  readonly executor: RoundExecutor;
  /** Says how monitors reach this coordinator, and hears of the others whenever they change. */
  announce(self: NodeAddresses, onOthers: (others: readonly NodeAddresses[]) => void): void;
}

export interface NodeAddresses {
  readonly urls: readonly string[];
  /** Its machine's, which must not be blocked. */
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
