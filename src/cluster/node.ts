// This folder lets several coordinators, called nodes, act as one on NATS JetStream. It implements
// the coordinator's `Backend`: `widespread coordinator --nats` calls `joinCluster`, and the
// coordinator then uses the result as it would use the embedded backend.
//
// State is kept in two replicated logs, which every node applies to its own SQLite replica
// (store.ts). Rounds and webhooks are jobs that any node may take (job-queue.ts). The node that
// takes a round leads it (round-leader.ts), and all nodes count its shards (shard-worker.ts). A
// monitor is connected to one node, which relays its frames (frame-relay.ts).
//
// This file starts a node, wires those parts together and stops them. See docs/cluster.md.
import { once } from "node:events";
import { existsSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import type { KV } from "@nats-io/kv";
import type { Backend, BackendServices } from "../coordinator/backend.js";
import type { NatsSettings } from "../coordinator/config.js";
import type { SessionManager } from "../coordinator/sessions/session-manager.js";
import { STORE_FILE } from "../coordinator/store/queries.js";
import { Unavailable, UsageError, WidespreadError } from "../errors.js";
import { StorageError } from "../platform/database.js";
import { listen } from "../platform/listen.js";
import type { Log } from "../platform/log.js";
import type { Endpoint } from "../platform/setting-types.js";
import { describeError } from "../platform/system-errors.js";
import { bootstrapCluster } from "./bootstrap.js";
import { ensureId, rememberId, rememberedId } from "./cluster-id.js";
import { FrameRelay } from "./frame-relay.js";
import { HealthCheck } from "./health-check.js";
import { ClusterJobQueue } from "./job-queue.js";
import { NATS_TIMEOUT_MS, Nats, RETRY_MS, connectionOptionsOf } from "./nats.js";
import { PEER_HEARTBEAT_MS, PeerTracker } from "./peer-tracker.js";
import { PeerTransport } from "./peer-transport.js";
import { REBALANCE_MS, Rebalancer } from "./rebalancer.js";
import { ReplicaGuard } from "./replica-guard.js";
import { Diverged } from "./replicated-log.js";
import { ClusterExecutor, type ShardJob } from "./round-leader.js";
import { SessionDirectory } from "./session-directory.js";
import { ShardWorker } from "./shard-worker.js";
import { ClusterStore } from "./store.js";
import { keepTransientStreams, openTransientStreams } from "./transient-streams.js";
import { WorkQueue } from "./work-queue.js";

/** How often the record of applied messages is rid of those that other nodes have deleted. */
const FORGET_MS = 600_000;

/** How long a mend waits for the other nodes to follow. */
const MEND_WAIT_MS = 120_000;

export interface JoinOptions {
  readonly nats: NatsSettings;
  /** The API's address. Until the node has joined, health probes are answered here. */
  readonly http: Endpoint;
  readonly data: string;
  /** The settings to store if this node is the one that creates the cluster. */
  readonly initialSettings: Record<string, unknown>;
  readonly log: Log;
  /** Resolves when the process is asked to stop. */
  readonly stopped: Promise<void>;
}

/**
 * Resolves once this node's replica has caught up with the cluster. It waits for NATS for as long
 * as that takes, and rejects only on an error that an operator must fix, or when stopped.
 */
export async function joinCluster(options: JoinOptions): Promise<Backend> {
  const connectionOptions = connectionOptionsOf(options.nats);
  const startup = new Startup(options);
  await startup.listen();
  let nats: Nats | undefined;
  let store: ClusterStore | undefined;
  let guard: ReplicaGuard | undefined;
  try {
    const connect = (): Promise<Nats> => Nats.connect(options.nats, connectionOptions, options.log);
    // A damaged file is reported at once, and not only when NATS answers.
    rememberedId(options.data);
    const connected = (nats = await startup.retry(connect));
    const replica = (store = new ClusterStore(connected, options.data));
    const guarding = (guard = new ReplicaGuard(connected, replica, options.data, connect));
    const claims = await startup.retry(() => openTransientStreams(connected));
    await startup.retry(() => openLogs(connected, replica, guarding, options));
    const healthCheck = new HealthCheck(connected, replica, guarding, options.log);
    return new ClusterNode(connected, replica, claims, healthCheck, guarding);
  } catch (error) {
    await nats?.connection.close();
    await guard?.close();
    await store?.close();
    throw error;
  } finally {
    await startup.close();
  }
}

/**
 * Returns once the replica has caught up, or has diverged and can be served as it is. A diverged
 * node must start, since its API is what `widespread restore` calls.
 */
async function openLogs(
  nats: Nats,
  store: ClusterStore,
  guard: ReplicaGuard,
  { data, initialSettings, log }: JoinOptions,
): Promise<void> {
  const isNew =
    guard.clusterId === undefined &&
    !((await nats.hasStream(nats.streamName("fleet"))) && (await store.fleet.lastSeq()) > 0);
  // Other nodes may hold a cluster that NATS has lost. Only a database may begin one in its place.
  const checkMayFound = (): void => {
    const { problem } = guard.reports;
    if (problem !== undefined && !existsSync(join(data, STORE_FILE))) throw new Diverged(problem);
  };
  if (isNew) {
    await guard.reports.ask(true);
    checkMayFound();
    for (const { kind } of store.logs) await nats.ensureStream(kind);
  }

  try {
    await guard.check();
  } catch (error) {
    if (!(error instanceof Diverged)) throw error;
    if (store.logs.some(({ divergence }) => divergence)) {
      if ((await store.setting("secret")) === undefined) throw error;
      return;
    }
  }
  await store.catchUp();
  if (!store.hasData) checkMayFound();
  await bootstrapCluster(store, data, initialSettings, log);
  rememberId(data, await ensureId(store));
  if (!isNew) await guard.reports.ask();
}

/** Retries the steps of joining, and meanwhile answers HTTP requests with 503 and the reason. */
class Startup {
  #problem = "it is starting";
  #isStopped = false;
  readonly #server = createServer((request, response) => {
    const isAlive = request.url === "/healthz";
    const error = `this node is not ready: ${this.#problem}`;
    response
      .writeHead(isAlive ? 200 : 503)
      .end(isAlive ? "ok\n" : `${JSON.stringify({ error })}\n`);
  });

  constructor(private readonly options: JoinOptions) {
    void options.stopped.then(() => (this.#isStopped = true));
  }

  async listen(): Promise<void> {
    await listen(this.#server, this.options.http);
  }

  /**
   * Repeats a step until it succeeds. Usage and storage errors need an operator, and are thrown.
   */
  async retry<T>(step: () => Promise<T>): Promise<T> {
    while (!this.#isStopped) {
      try {
        return await step();
      } catch (error) {
        if (error instanceof UsageError || error instanceof StorageError) throw error;
        const problem =
          error instanceof WidespreadError
            ? error.message
            : `it waits for NATS and JetStream: ${describeError(error)}`;
        if (problem !== this.#problem)
          this.options.log.warn({}, `this node is not ready: ${problem}`);
        this.#problem = problem;
        await pause(PEER_HEARTBEAT_MS / 2);
      }
    }
    throw new Unavailable("it was stopped before it had joined its cluster");
  }

  async close(): Promise<void> {
    this.#server.close().closeAllConnections();
    await once(this.#server, "close");
  }
}

class ClusterNode implements Backend {
  readonly jobs: ClusterJobQueue;

  readonly #stopping = new AbortController();
  readonly #forgetTimer = setInterval(() => {
    for (const log of this.store.logs)
      log.forgetDeleted().catch(this.nats.failures.reporter("forget deleted entries"));
  }, FORGET_MS);
  #leave: (() => Promise<void>) | undefined;

  constructor(
    private readonly nats: Nats,
    readonly store: ClusterStore,
    claims: KV,
    private readonly healthCheck: HealthCheck,
    private readonly guard: ReplicaGuard,
  ) {
    this.jobs = new ClusterJobQueue(nats, claims, store, healthCheck);
    void keepTransientStreams(nats, this.#stopping.signal);
  }

  connect(sessionManager: SessionManager): BackendServices {
    const { nats, healthCheck } = this;
    const peers = new PeerTracker(nats);
    const transport = new PeerTransport(nats, peers);
    const directory = new SessionDirectory(sessionManager, peers, transport, healthCheck);
    const services = {
      peers,
      transport,
      directory,
      shards: new WorkQueue<ShardJob>(nats, "shards"),
    };
    const rebalancer = new Rebalancer(
      sessionManager,
      directory,
      new FrameRelay(sessionManager, transport),
      peers,
    );
    const isReady = (): boolean => healthCheck.problem === undefined && peers.hasDiscoveredPeers;
    const timer = setInterval(() => {
      if (isReady()) rebalancer.tick();
    }, REBALANCE_MS);
    const served = new ShardWorker(services).serve(isReady, this.#stopping.signal);

    this.#leave = async () => {
      clearInterval(timer);
      directory.close();
      transport.close();
      await served;
      peers.leave();
    };
    let reportOthers = (): void => undefined;
    peers.on("change", () => reportOthers());
    return {
      connections: directory,
      executor: new ClusterExecutor(services),
      announce(self, onOthers) {
        peers.advertise(self);
        reportOthers = () => onOthers(peers.others());
        reportOthers();
      },
    };
  }

  problem(): string | undefined {
    return this.healthCheck.problem ?? this.nats.failures.problem;
  }

  async mend(): Promise<boolean> {
    const isMended = await this.guard.mend().catch((error: unknown) => {
      if (error instanceof WidespreadError) throw error;
      const problem = `the cluster cannot be mended while NATS fails: ${describeError(error)}`;
      throw new Unavailable(problem, { cause: error });
    });
    for (let waited = 0; this.healthCheck.problem !== undefined; waited += RETRY_MS) {
      if (waited > MEND_WAIT_MS || this.#stopping.signal.aborted)
        throw new Unavailable(`this node is still not ready: ${this.healthCheck.problem}`);
      await pause(RETRY_MS);
    }
    return isMended;
  }

  async close(): Promise<void> {
    clearInterval(this.#forgetTimer);
    const { connection } = this.nats;
    this.healthCheck.stop();
    this.#stopping.abort();
    await this.#leave?.();
    await Promise.race([
      connection.flush().catch(this.nats.failures.reporter("send its last messages")),
      pause(NATS_TIMEOUT_MS, undefined, { ref: false }),
    ]);
    await connection.close();
    await this.guard.close();
    await this.store.close();
  }
}
