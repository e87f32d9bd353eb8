// The nodes that this one hears. Nothing is agreed on: each says every second that it is there.
import { randomBytes } from "node:crypto";
import { EventEmitter } from "node:events";
import type { NodeAddresses } from "../coordinator/backend.js";
import type { Nats } from "./nats.js";

/** It stands in the subjects, so nodes that would not understand each other do not meet. */
export const WIRE_VERSION = "v1";

export const PEER_HEARTBEAT_MS = 1000;

/** Beats are counted, not timed, so that peers are not blamed while this process is busy. */
const MISSED_HEARTBEATS_MAX = 5;

interface Heartbeat extends NodeAddresses {
  readonly node: string;
  /** How often it has found that messages to it were lost. */
  readonly losses: number;
  /** By node, how many messages it has sent there. */
  readonly sent: Record<string, number>;
  readonly isLeaving?: boolean;
}

export class PeerTracker extends EventEmitter<{
  joined: [node: string];
  left: [node: string];
  /** A node has come or gone, or is reached in another way now. */
  change: [];
  /** Messages between some two nodes may have been lost, so rounds under way cannot be trusted. */
  loss: [];
}> {
  readonly id = randomBytes(8).toString("hex");
  /** By node, how many messages have gone each way. */
  readonly sent = new Map<string, number>();
  readonly received = new Map<string, number>();

  self: NodeAddresses = { urls: [], addresses: [] };
  /** From then on it is silent, since any word would bring it back. */
  hasLeft = false;

  readonly #alive = new Map<string, { heartbeat?: Heartbeat; missedHeartbeats: number }>();
  readonly #timer = setInterval(() => this.#tick(), PEER_HEARTBEAT_MS);
  #losses = 0;
  #ticks = 0;

  constructor(private readonly nats: Nats) {
    super();
    this.setMaxListeners(0);
    nats.connection.subscribe(nats.subject(WIRE_VERSION, "beat"), {
      callback: (error, message) => {
        if (!error) this.#handleHeartbeat(message.json<Heartbeat>());
      },
    });
    void this.#watchConnection();
    this.#sendHeartbeat();
  }

  /** This one is among them as long as it hears itself. */
  get nodes(): string[] {
    return [...this.#alive.keys()];
  }

  /** Whether it has been there long enough to have heard all the others. */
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

  advertise(self: NodeAddresses): void {
    this.self = self;
    this.#sendHeartbeat();
  }

  /** Takes note of a sign of life. */
  markAlive(node: string): void {
    const known = this.#alive.get(node);
    if (known) known.missedHeartbeats = 0;
    if (known) return;

    const isBack = this.received.has(node);
    this.#alive.set(node, { missedHeartbeats: 0 });
    this.received.set(node, this.received.get(node) ?? 0);
    this.emit("joined", node);
    // It was taken for dead, and what it had said has been forgotten.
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

    // NATS keeps one sender's messages in order, so whatever it has sent before this beat is due.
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
    for await (const { type } of this.nats.connection.status())
      if (type === "reconnect") this.reportLoss();
  }
}
