// Which node has which monitor's link. Each node tells the others of its own.
import { EventEmitter } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import type {
  Clone,
  FleetConnections,
  SessionInfo,
} from "../coordinator/sessions/fleet-connections.js";
import { NOT_CONNECTED } from "../coordinator/sessions/round-transport.js";
import type { SessionManager } from "../coordinator/sessions/session-manager.js";
import { HEARTBEAT_MS, stateOf } from "../fleet/messages.js";
import type { HealthCheck } from "./health-check.js";
import { RETRY_MS } from "./nats.js";
import type { PeerMessages } from "./peer-messages.js";
import type { PeerTracker } from "./peer-tracker.js";
import type { PeerTransport } from "./peer-transport.js";

/** Monitors that have lost their node are given this long to find another, before a round. */
const STRANDED_MS = 18_000;

const VACATE_MS = 4000;

export class SessionDirectory
  extends EventEmitter<{ change: [monitor: string] }>
  implements FleetConnections
{
  readonly sessions = new Map<string, SessionInfo & { readonly node: string }>();
  readonly clones = new Map<string, Clone>();
  readonly departures = new Map<string, number>();

  /** With how long each is still to be waited for. */
  readonly #stranded = new Map<string, number>();
  readonly #untold = new Set<string>();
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
      closeRemoteSession: (...handshake) => this.#vacate(...handshake),
    };
    for (const event of ["change", "report"] as const)
      sessionManager.on(event, (monitor) => this.#noteOwn(monitor));
    healthCheck.on("cutOff", () =>
      this.sendAway(
        [...sessionManager.sessions.keys()],
        "its node is out of touch with the cluster",
      ),
    );
    peers.on("joined", (node) => this.#tellAll([node]));
    peers.on("loss", () => this.#tellAll(peers.nodes));
    peers.on("left", (node) => {
      for (const monitor of node === peers.id ? [] : this.#monitorsOf(node)) this.#strand(monitor);
    });

    transport.on("links", (payload, from) => this.#hear(payload, from));
    transport.on("vacate", ({ monitor, instance }) => this.#giveWay(monitor, instance));
    transport.on("call", async ({ monitor, question, patienceMs }) =>
      (await sessionManager.call(monitor, Buffer.from(question, "base64"), patienceMs)).toString(
        "base64",
      ),
    );
    this.#timers = [
      setInterval(() => this.#wait(RETRY_MS), RETRY_MS),
      // That keeps the times when monitors were last heard up to date.
      setInterval(() => this.#tellAll(peers.nodes), 4 * HEARTBEAT_MS),
    ];
  }

  isStranded(monitor: string): boolean {
    return this.#stranded.has(monitor);
  }

  /** Resolves once none of these monitors is on its way from one node to another. */
  async settled(monitors: readonly string[], signal: AbortSignal): Promise<void> {
    const isSettled = (): boolean =>
      this.peers.hasDiscoveredPeers && !monitors.some((monitor) => this.isStranded(monitor));
    while (!signal.aborted && !isSettled()) await pause(RETRY_MS);
  }

  async call(monitor: string, question: Buffer, patienceMs: number): Promise<Buffer> {
    const node = this.sessions.get(monitor)?.node;
    if (node === undefined) throw NOT_CONNECTED;
    if (node === this.peers.id) return this.sessionManager.call(monitor, question, patienceMs);

    const payload = { monitor, question: question.toString("base64"), patienceMs };
    return Buffer.from(
      await this.transport.request(node, "call", payload, patienceMs + VACATE_MS),
      "base64",
    );
  }

  /** Rounds wait for them to find another node. */
  sendAway(monitors: readonly string[], reason: string): void {
    for (const monitor of monitors) {
      this.sessionManager.disconnect(monitor, reason);
      this.#strand(monitor);
    }
    // To the others, a list without them says the same.
    this.#untold.clear();
    this.#tellAll(this.peers.nodes);
  }

  close(): void {
    for (const timer of this.#timers) clearInterval(timer);
  }

  #noteOwn(monitor: string): void {
    const [, link, clone] = this.#ownLink(monitor);
    this.#note(this.peers.id, monitor, link, clone);
    // When this node stops, the others must take its monitors for stranded, and not for gone.
    if (
      this.sessionManager.isClosed ||
      this.#untold.has(monitor) ||
      this.#untold.add(monitor).size > 1
    )
      return;
    setImmediate(() => {
      const links = [...this.#untold].map((name) => this.#ownLink(name));
      this.#untold.clear();
      for (const node of this.peers.nodes)
        if (node !== this.peers.id) this.transport.notify(node, "links", { isAll: false, links });
    });
  }

  #ownLink(monitor: string): PeerMessages["links"][0]["links"][number] {
    const session = this.sessionManager.sessions.get(monitor);
    const link = session && {
      address: session.address,
      traces: session.traces,
      health: session.health,
      lastHeardAt: session.lastHeardAt,
    };
    return [monitor, link ?? null, this.sessionManager.clones.get(monitor)];
  }

  #tellAll(nodes: readonly string[]): void {
    const links = [...this.sessionManager.sessions.keys()].map((monitor) => this.#ownLink(monitor));
    for (const [monitor, link] of links) this.#note(this.peers.id, monitor, link);
    for (const node of nodes)
      if (node !== this.peers.id) this.transport.notify(node, "links", { isAll: true, links });
  }

  #hear({ isAll, links }: PeerMessages["links"][0], node: string): void {
    const named = new Set(links.map(([monitor]) => monitor));
    for (const monitor of isAll ? this.#monitorsOf(node) : [])
      if (!named.has(monitor)) this.#strand(monitor);

    for (const [monitor, link, clone] of links) {
      this.#note(node, monitor, link, clone);
      if (link && this.sessionManager.isConnected(monitor)) void this.#resolveDouble(monitor, node);
    }
  }

  #note(node: string, monitor: string, link: SessionInfo | null, clone?: Clone | null): void {
    const former = this.sessions.get(monitor);
    if (clone) this.clones.set(monitor, clone);
    if (link) {
      this.sessions.set(monitor, { ...link, node });
      this.#stranded.delete(monitor);
    } else if (former?.node === node) {
      this.sessions.delete(monitor);
      this.departures.set(monitor, Date.now());
    }

    const stateOfLink = (one?: SessionInfo & { node: string }): string =>
      JSON.stringify([one?.node, one?.health && stateOf(one.health)]);
    if (clone || stateOfLink(former) !== stateOfLink(this.sessions.get(monitor)))
      this.emit("change", monitor);
  }

  #strand(monitor: string): void {
    this.#stranded.set(monitor, STRANDED_MS);
    const node = this.sessions.get(monitor)?.node;
    if (node !== undefined) this.#note(node, monitor, null);
  }

  #wait(ms: number): void {
    if (this.healthCheck.problem !== undefined) return;
    for (const [monitor, leftMs] of this.#stranded) {
      if (leftMs > ms) this.#stranded.set(monitor, leftMs - ms);
      else this.#stranded.delete(monitor);
    }
  }

  #monitorsOf(node: string): string[] {
    return [...this.sessions].flatMap(([monitor, link]) => (link.node === node ? monitor : []));
  }

  /** A node that does not answer cannot hold a monitor back. */
  async #vacate(monitor: string, instance: string): Promise<boolean> {
    const node = this.sessions.get(monitor)?.node;
    if (node === undefined || node === this.peers.id) return true;
    return this.transport
      .request(node, "vacate", { monitor, instance }, VACATE_MS)
      .catch(() => true);
  }

  async #giveWay(monitor: string, instance: string): Promise<boolean> {
    if (await this.sessionManager.sessions.get(monitor)?.belongsToAnotherLiveProcess(instance))
      return false;
    this.sessionManager.disconnect(monitor, "it has connected to another node");
    return true;
  }

  /** After a partition, or if two machines came at once. One that is sent away is refused as a clone. */
  async #resolveDouble(monitor: string, other: string): Promise<void> {
    const session = this.sessionManager.sessions.get(monitor);
    const stays = (await session?.answersPing()) && this.peers.id < other;
    if (this.sessionManager.sessions.get(monitor) !== session) return;
    if (stays) this.#noteOwn(monitor);
    else this.sessionManager.disconnect(monitor, "it is connected to another node too");
  }
}
