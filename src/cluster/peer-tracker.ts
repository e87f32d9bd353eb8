// Tracks which nodes are alive. There is no agreed membership: each node publishes a heartbeat
// every second, and keeps its own view. Heartbeats carry message counts, which reveal lost
// messages.
import { randomBytes } from "node:crypto";
import { EventEmitter } from "node:events";
import type { NodeAddresses } from "../coordinator/backend.js";
import type { Nats } from "./nats.js";

/** Part of every peer subject, so that nodes with incompatible protocols never see each other. */
export const WIRE_VERSION = "v1";

export const PEER_HEARTBEAT_MS = 1000;

/**
 * A peer is presumed dead after this many missed heartbeats. Ticks are counted instead of time, so
 * that peers are not presumed dead merely because this process was busy.
 */
const MISSED_HEARTBEATS_MAX = 5;

interface Heartbeat extends NodeAddresses {
  readonly node: string;
  /** How many times the sender has detected that messages to it were lost. */
  readonly losses: number;
  /** By node, how many messages the sender has sent to it. */
  readonly sent: Record<string, number>;
  readonly isLeaving?: boolean;
}

export class PeerTracker extends EventEmitter<{
  joined: [node: string];
  left: [node: string];
  /** A node has joined or left, or its addresses have changed. */
  change: [];
  /** Messages between some two nodes may have been lost, so rounds under way cannot be trusted. */
  loss: [];
}> {
  readonly id = randomBytes(8).toString("hex");
  /**
   * By node, how many messages were sent to it and received from it. `PeerTransport` counts them.
   */
  readonly sent = new Map<string, number>();
  readonly received = new Map<string, number>();

  self: NodeAddresses = { urls: [], addresses: [] };
  /** Once this is set, the node sends nothing, since any message would mark it as alive again. */
  hasLeft = false;

  readonly #alive = new Map<string, { heartbeat?: Heartbeat; missedHeartbeats: number }>();
  readonly #timer = setInterval(() => this.#tick(), PEER_HEARTBEAT_MS);
  #losses = 0;
  #ticks = 0;

  constructor(private readonly nats: Nats) {
    super();
    this.setMaxListeners(0);
    nats.subscribe("heartbeats", nats.subject(WIRE_VERSION, "beat"), (message) =>
      this.#handleHeartbeat(message.json<Heartbeat>()),
    );
    this.#watchConnection().catch(nats.failures.reporter("watch its connection to NATS"));
    this.#sendHeartbeat();
  }

  /**
   * The live nodes. They include this node as long as its own heartbeats come back through NATS.
   */
  get nodes(): string[] {
    return [...this.#alive.keys()];
  }

  /** Whether this node has been up long enough to have had a heartbeat from every other. */
  get hasDiscoveredPeers(): boolean {
    return this.#ticks > 1;
  }

  has(node: string): boolean {
    return this.#alive.has(node);
  }

  others(): NodeAddresses[] {
    return [...this.#alive].flatMap(([node, { heartbeat }]) =>
      node !== this.id && heartbeat ? heartbeat : [],
    );
  }

  /** Sets the addresses that this node's heartbeats carry. */
  advertise(self: NodeAddresses): void {
    this.self = self;
    this.#sendHeartbeat();
  }

  /** Records that a heartbeat or another message has come from a node. */
  markAlive(node: string): void {
    const known = this.#alive.get(node);
    if (known) {
      known.missedHeartbeats = 0;
      return;
    }

    const isBack = this.received.has(node);
    this.#alive.set(node, { missedHeartbeats: 0 });
    this.received.set(node, this.received.get(node) ?? 0);
    this.emit("joined", node);
    // A returning node was presumed dead and its state was dropped, which amounts to a loss.
    if (isBack) this.reportLoss();
    else this.#sendHeartbeat();
  }

  reportLoss(): void {
    this.#losses++;
    this.#sendHeartbeat();
    this.emit("loss");
  }

  leave(): void {
    clearInterval(this.#timer);
    this.#sendHeartbeat(true);
    this.hasLeft = true;
  }

  #tick(): void {
    this.#ticks++;
    this.#sendHeartbeat();
    for (const [node, peer] of this.#alive)
      if (++peer.missedHeartbeats > MISSED_HEARTBEATS_MAX) this.#forget(node);
  }

  #sendHeartbeat(isLeaving?: boolean): void {
    const { connection } = this.nats;
    const sent = Object.fromEntries(this.nodes.map((node) => [node, this.sent.get(node) ?? 0]));
    const heartbeat: Heartbeat = {
      ...this.self,
      node: this.id,
      losses: this.#losses,
      sent,
      isLeaving,
    };
    if (!this.hasLeft && !connection.isClosed())
      connection.publish(this.nats.subject(WIRE_VERSION, "beat"), JSON.stringify(heartbeat));
  }

  #handleHeartbeat(heartbeat: Heartbeat): void {
    const { node } = heartbeat;
    if (heartbeat.isLeaving) {
      this.#forget(node);
      return;
    }

    this.markAlive(node);
    const peer = this.#alive.get(node);
    const former = peer?.heartbeat;
    if (peer) peer.heartbeat = heartbeat;
    if (String([former?.urls, former?.addresses]) !== String([heartbeat.urls, heartbeat.addresses]))
      this.emit("change");
    if (node !== this.id && former && heartbeat.losses > former.losses) this.emit("loss");

    // NATS keeps one sender's messages in order, so any that this heartbeat counts and that have
    // not arrived are lost.
    if ((heartbeat.sent[this.id] ?? 0) <= (this.received.get(node) ?? 0)) return;
    this.received.set(node, heartbeat.sent[this.id]);
    this.reportLoss();
  }

  #forget(node: string): void {
    if (!this.#alive.delete(node)) return;
    this.emit("left", node);
    this.emit("change");
  }

  async #watchConnection(): Promise<void> {
    for await (const status of this.nats.connection.status()) {
      if (status.type === "reconnect") this.reportLoss();
      if (status.type === "error") this.nats.failures.report("use NATS", status.error);
    }
  }
}
