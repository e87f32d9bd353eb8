// The nodes that this one hears. Nothing is agreed on: each says every second that it is there.
import { randomBytes } from "node:crypto";
import { EventEmitter } from "node:events";
import type { NodeAddresses } from "../coordinator/backend.js";
import type { Nats } from "./nats.js";

/** It stands in the subjects, so nodes that would not understand each other do not meet. */
export const WIRE = "v1";

export const BEAT_MS = 1000;

/** Beats are counted, not timed, so that peers are not blamed while this process is busy. */
const SILENT_BEATS_MAX = 5;

interface Beat extends NodeAddresses {
  readonly node: string;
  /** How often it has found that messages to it were lost. */
  readonly losses: number;
  /** By node, how many messages it has sent there. */
  readonly sent: Record<string, number>;
  readonly isLeaving?: boolean;
}

export class Peers extends EventEmitter<{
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

  readonly #heard = new Map<string, { beat?: Beat; silentBeats: number }>();
  readonly #timer = setInterval(() => this.#tick(), BEAT_MS);
  #losses = 0;
  #ticks = 0;

  constructor(private readonly nats: Nats) {
    super();
    this.setMaxListeners(0);
    nats.connection.subscribe(nats.subject(WIRE, "beat"), {
      callback: (error, message) => {
        if (!error) this.#hearBeat(message.json<Beat>());
      },
    });
    void this.#watchConnection();
    this.#beat();
  }

  /** This one is among them as long as it hears itself. */
  get nodes(): string[] {
    return [...this.#heard.keys()];
  }

  /** Whether it has been there long enough to have heard all the others. */
  get isAcquainted(): boolean {
    return this.#ticks > 1;
  }

  has(node: string): boolean {
    return this.#heard.has(node);
  }

  others(): NodeAddresses[] {
    return [...this.#heard].flatMap(([node, { beat }]) => (node !== this.id && beat ? beat : []));
  }

  introduce(self: NodeAddresses): void {
    this.self = self;
    this.#beat();
  }

  /** Takes note of a sign of life. */
  hear(node: string): void {
    const known = this.#heard.get(node);
    if (known) known.silentBeats = 0;
    if (known) return;

    const isBack = this.received.has(node);
    this.#heard.set(node, { silentBeats: 0 });
    this.received.set(node, this.received.get(node) ?? 0);
    this.emit("joined", node);
    // It was taken for dead, and what it had said has been forgotten.
    if (isBack) this.noteLoss();
    else this.#beat();
  }

  noteLoss(): void {
    this.#losses++;
    this.#beat();
    this.emit("loss");
  }

  leave(): void {
    clearInterval(this.#timer);
    this.#beat(true);
    this.hasLeft = true;
  }

  #tick(): void {
    this.#ticks++;
    this.#beat();
    for (const [node, peer] of this.#heard)
      if (++peer.silentBeats > SILENT_BEATS_MAX) this.#forget(node);
  }

  #beat(isLeaving?: boolean): void {
    const { connection } = this.nats;
    const sent = Object.fromEntries(this.nodes.map((node) => [node, this.sent.get(node) ?? 0]));
    const beat: Beat = { ...this.self, node: this.id, losses: this.#losses, sent, isLeaving };
    if (!this.hasLeft && !connection.isClosed())
      connection.publish(this.nats.subject(WIRE, "beat"), JSON.stringify(beat));
  }

  #hearBeat(beat: Beat): void {
    const { node } = beat;
    if (beat.isLeaving) {
      this.#forget(node);
      return;
    }

    this.hear(node);
    const peer = this.#heard.get(node);
    const former = peer?.beat;
    if (peer) peer.beat = beat;
    if (String([former?.urls, former?.addresses]) !== String([beat.urls, beat.addresses]))
      this.emit("change");
    if (node !== this.id && former && beat.losses > former.losses) this.emit("loss");

    // NATS keeps one sender's messages in order, so whatever it has sent before this beat is due.
    if ((beat.sent[this.id] ?? 0) <= (this.received.get(node) ?? 0)) return;
    this.received.set(node, beat.sent[this.id]);
    this.noteLoss();
  }

  #forget(node: string): void {
    if (!this.#heard.delete(node)) return;
    this.emit("left", node);
    this.emit("change");
  }

  async #watchConnection(): Promise<void> {
    for await (const { type } of this.nats.connection.status())
      if (type === "reconnect") this.noteLoss();
  }
}
