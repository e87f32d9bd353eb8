// Tracks which node holds each monitor's session. Every node publishes its own sessions to the
// others, so each has a view of the whole fleet.
import { EventEmitter } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import type {
  Clone,
  FleetConnections,
  SessionInfo,
} from "../coordinator/sessions/fleet-connections.js";
import { NOT_CONNECTED } from "../coordinator/sessions/round-transport.js";
import type { SessionManager } from "../coordinator/sessions/session-manager.js";
import { stateOf } from "../fleet/health.js";
import { HEARTBEAT_MS } from "../fleet/messages.js";
import type { HealthCheck } from "./health-check.js";
import { RETRY_MS } from "./nats.js";
import type { PeerMessages } from "./peer-messages.js";
import type { PeerTracker } from "./peer-tracker.js";
import type { PeerTransport } from "./peer-transport.js";

/** How long a round waits for a monitor that has lost its node to connect to another. */
const RECONNECT_GRACE_MS = 18_000;

/** How long another node may take to reply, beyond any time that it waits for a monitor. */
const PEER_REPLY_MS = 4000;

export class SessionDirectory
  extends EventEmitter<{ change: [monitor: string] }>
  implements FleetConnections
{
  readonly sessions = new Map<string, SessionInfo & { readonly node: string }>();
  readonly clones = new Map<string, Clone>();
  readonly departures = new Map<string, number>();

  /**
   * The monitors that have lost their node, each with the milliseconds left of its grace period.
   */
  readonly #reconnecting = new Map<string, number>();
  /** The local monitors whose changes have not yet been sent to the other nodes. */
  readonly #unpublished = new Set<string>();
  readonly #timers: NodeJS.Timeout[];

  constructor(
    private readonly sessionManager: SessionManager,
    private readonly peers: PeerTracker,
    private readonly transport: PeerTransport,
    private readonly healthCheck: HealthCheck,
  ) {
    super();
    this.setMaxListeners(0);
    sessionManager.admission = {
      isOpen: () => !healthCheck.isCutOff,
      closeRemoteSession: (...handshake) => this.#closeRemoteSession(...handshake),
    };
    for (const event of ["change", "report"] as const)
      sessionManager.on(event, (monitor) => this.#publishChange(monitor));
    healthCheck.on("cutOff", () =>
      this.disconnectToMove(
        [...sessionManager.sessions.keys()],
        "its node is out of touch with the cluster",
      ),
    );
    peers.on("joined", (node) => this.#publishAll([node]));
    peers.on("loss", () => this.#publishAll(peers.nodes));
    peers.on("left", (node) => {
      if (node === peers.id) return;
      for (const monitor of this.#monitorsOf(node)) this.#markReconnecting(monitor);
    });

    transport.on("links", (payload, from) => this.#applyUpdate(payload, from));
    transport.on("vacate", ({ monitor, instance }) => this.#releaseSession(monitor, instance));
    transport.on("call", async ({ monitor, question, patienceMs }) => {
      const answer = await sessionManager.call(
        monitor,
        Buffer.from(question, "base64"),
        patienceMs,
      );
      return answer.toString("base64");
    });
    this.#timers = [
      setInterval(() => this.#countDownGrace(RETRY_MS), RETRY_MS),
      // Republish regularly, so that other nodes know when each monitor was last heard from.
      setInterval(() => this.#publishAll(peers.nodes), 4 * HEARTBEAT_MS),
    ];
  }

  isReconnecting(monitor: string): boolean {
    return this.#reconnecting.has(monitor);
  }

  /** Resolves once all peers are known, and none of these monitors is moving between nodes. */
  async waitForReconnects(monitors: readonly string[], signal: AbortSignal): Promise<void> {
    const isSettled = (): boolean =>
      this.peers.hasDiscoveredPeers && !monitors.some((monitor) => this.isReconnecting(monitor));
    while (!signal.aborted && !isSettled()) await pause(RETRY_MS);
  }

  async call(monitor: string, question: Buffer, patienceMs: number): Promise<Buffer> {
    const node = this.sessions.get(monitor)?.node;
    if (node === undefined) throw NOT_CONNECTED;
    if (node === this.peers.id) return this.sessionManager.call(monitor, question, patienceMs);

    const payload = { monitor, question: question.toString("base64"), patienceMs };
    const answer = await this.transport.request(node, "call", payload, patienceMs + PEER_REPLY_MS);
    return Buffer.from(answer, "base64");
  }

  /**
   * Disconnects local monitors so that they move to another node. Rounds wait for them meanwhile.
   */
  disconnectToMove(monitors: readonly string[], reason: string): void {
    for (const monitor of monitors) {
      this.sessionManager.disconnect(monitor, reason);
      this.#markReconnecting(monitor);
    }
    // Other nodes treat a monitor that is missing from a full list as reconnecting.
    this.#unpublished.clear();
    this.#publishAll(this.peers.nodes);
  }

  close(): void {
    for (const timer of this.#timers) clearInterval(timer);
  }

  #publishChange(monitor: string): void {
    const [, info, clone] = this.#localEntry(monitor);
    this.#record(this.peers.id, monitor, info, clone);
    // At shutdown, publish no disconnects: other nodes must treat our monitors as reconnecting, and
    // not as gone.
    if (this.sessionManager.isClosed) return;

    // All changes of one turn of the event loop go out in one message.
    const isScheduled = this.#unpublished.size > 0;
    this.#unpublished.add(monitor);
    if (isScheduled) return;
    setImmediate(() => {
      const links = [...this.#unpublished].map((name) => this.#localEntry(name));
      this.#unpublished.clear();
      for (const node of this.peers.nodes)
        if (node !== this.peers.id) this.transport.notify(node, "links", { isAll: false, links });
    });
  }

  #localEntry(monitor: string): PeerMessages["links"][0]["links"][number] {
    const session = this.sessionManager.sessions.get(monitor);
    const info = session && {
      address: session.address,
      traces: session.traces,
      sharesEvidence: session.sharesEvidence,
      health: session.health,
      lastHeardAt: session.lastHeardAt,
    };
    return [monitor, info ?? null, this.sessionManager.clones.get(monitor)];
  }

  #publishAll(nodes: readonly string[]): void {
    const links = [...this.sessionManager.sessions.keys()].map((monitor) =>
      this.#localEntry(monitor),
    );
    for (const [monitor, info] of links) this.#record(this.peers.id, monitor, info);
    for (const node of nodes)
      if (node !== this.peers.id) this.transport.notify(node, "links", { isAll: true, links });
  }

  #applyUpdate({ isAll, links }: PeerMessages["links"][0], node: string): void {
    if (isAll) {
      const listed = new Set(links.map(([monitor]) => monitor));
      for (const monitor of this.#monitorsOf(node))
        if (!listed.has(monitor)) this.#markReconnecting(monitor);
    }

    for (const [monitor, info, clone] of links) {
      this.#record(node, monitor, info, clone);
      if (info && this.sessionManager.isConnected(monitor))
        void this.#resolveDuplicate(monitor, node);
    }
  }

  #record(node: string, monitor: string, info: SessionInfo | null, clone?: Clone | null): void {
    const former = this.sessions.get(monitor);
    if (clone) this.clones.set(monitor, clone);
    if (info) {
      this.sessions.set(monitor, { ...info, node });
      this.#reconnecting.delete(monitor);
    } else if (former?.node === node) {
      this.sessions.delete(monitor);
      this.departures.set(monitor, Date.now());
    }

    const summaryOf = (one?: SessionInfo & { node: string }): string =>
      JSON.stringify([one?.node, one?.health && stateOf(one.health)]);
    if (clone || summaryOf(former) !== summaryOf(this.sessions.get(monitor)))
      this.emit("change", monitor);
  }

  #markReconnecting(monitor: string): void {
    this.#reconnecting.set(monitor, RECONNECT_GRACE_MS);
    const node = this.sessions.get(monitor)?.node;
    if (node !== undefined) this.#record(node, monitor, null);
  }

  #countDownGrace(ms: number): void {
    if (this.healthCheck.problem !== undefined) return;
    for (const [monitor, leftMs] of this.#reconnecting) {
      if (leftMs > ms) this.#reconnecting.set(monitor, leftMs - ms);
      else this.#reconnecting.delete(monitor);
    }
  }

  #monitorsOf(node: string): string[] {
    return [...this.sessions].flatMap(([monitor, info]) => (info.node === node ? monitor : []));
  }

  /**
   * Asks the node that holds a monitor's session to close it, and returns whether the monitor may
   * connect here. A node that does not answer cannot keep the monitor out.
   */
  async #closeRemoteSession(monitor: string, instance: string): Promise<boolean> {
    const node = this.sessions.get(monitor)?.node;
    if (node === undefined || node === this.peers.id) return true;
    return this.transport
      .request(node, "vacate", { monitor, instance }, PEER_REPLY_MS)
      .catch((error: unknown) => {
        this.transport.failures.report("ask another node to give up a monitor", error);
        return true;
      });
  }

  async #releaseSession(monitor: string, instance: string): Promise<boolean> {
    if (await this.sessionManager.sessions.get(monitor)?.belongsToAnotherLiveProcess(instance))
      return false;
    this.sessionManager.disconnect(monitor, "it has connected to another node");
    return true;
  }

  /**
   * Closes one of two sessions of one monitor, which can exist after a partition or if two machines
   * connected at once. Of two live sessions, the one at the lower node id stays. The other machine
   * is refused as a clone when it reconnects.
   */
  async #resolveDuplicate(monitor: string, other: string): Promise<void> {
    const session = this.sessionManager.sessions.get(monitor);
    const stays = (await session?.answersPing()) && this.peers.id < other;
    if (this.sessionManager.sessions.get(monitor) !== session) return;
    if (stays) this.#publishChange(monitor);
    else this.sessionManager.disconnect(monitor, "it is connected to another node too");
  }
}
