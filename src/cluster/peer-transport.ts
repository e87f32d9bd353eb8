// Sends notifications, requests and the frames of rounds from one node to another over core NATS.
// They arrive in order and may have any length. A loss is always detected, but nothing is resent:
// the rounds in progress start again instead.
//
// All records for one node in one turn of the event loop form a batch, which is split into numbered
// NATS messages.
import { Unavailable, WidespreadError } from "../errors.js";
import type { Nats } from "./nats.js";
import type { PeerMessages } from "./peer-messages.js";
import { type PeerTracker, WIRE_VERSION } from "./peer-tracker.js";

/** The kinds of record. A kind's index in this list is its code on the wire. */
const KINDS = ["envelope", "down", "up"] as const;
type Kind = (typeof KINDS)[number];

/**
 * A message's header holds the sender's id, the message's number in 6 bytes, and 1 byte of flags
 * that say whether earlier and later messages belong to the same batch.
 */
const ID_BYTES = 8;
const HEADER_BYTES = ID_BYTES + 7;
const FLAG_CONTINUES = 1;
const FLAG_HAS_MORE = 2;

/** A record's header holds its kind, and the lengths of its head and its body. */
const RECORD_HEADER_BYTES = 9;

const REQUEST_TIMEOUT_MS = 30_000;

type Type = keyof PeerMessages;
type Reply<T extends Type> = PeerMessages[T][1] extends null
  ? unknown
  : PeerMessages[T][1] | undefined;
type Handler<T extends Type> = (
  payload: PeerMessages[T][0],
  from: string,
) => Reply<T> | Promise<Reply<T>>;
type FrameHandler = (monitor: string, frame: Buffer, from: string) => void;

/** A notification, a request or a reply. It is sent as JSON. */
interface Envelope {
  /** Absent in a reply. */
  readonly type?: Type;
  /** Matches a reply to its request. Absent in a notification. */
  readonly number?: number;
  readonly content?: unknown;
  readonly error?: string;
}

export class PeerTransport {
  readonly #handlers = new Map<Type, (payload: never, from: string) => unknown>();
  readonly #frameHandlers: Record<"down" | "up", FrameHandler[]> = { down: [], up: [] };
  /** By node, the batch to publish at the end of this turn of the event loop. */
  readonly #outgoing = new Map<string, Uint8Array[]>();
  /** By node, the parts received so far of an incomplete batch, or null if a part was lost. */
  readonly #incoming = new Map<string, Buffer[] | null>();
  readonly #pendingRequests = new Map<
    number,
    { node: string; settle(reply: Envelope | Error): void }
  >();
  #nextRequestNumber = 0;

  constructor(
    private readonly nats: Nats,
    private readonly peers: PeerTracker,
  ) {
    nats.connection.subscribe(nats.subject(WIRE_VERSION, "node", peers.id), {
      callback: (error, { data }) => {
        if (!error) this.#receive(Buffer.from(data.buffer, data.byteOffset, data.length));
      },
    });
    peers.on("left", (node) => this.#rejectPending("the other node is gone", node));
    peers.on("loss", () => this.#rejectPending("messages between nodes were lost"));
    this.on("ping", () => null);
  }

  on<T extends Type>(type: T, handler: Handler<T>): void {
    this.#handlers.set(type, handler);
  }

  /** Adds a handler for frames. They go `down` toward a monitor, and `up` from one. */
  onFrame(direction: "down" | "up", handler: FrameHandler): void {
    this.#frameHandlers[direction].push(handler);
  }

  sendFrame(node: string, direction: "down" | "up", monitor: string, frame: Uint8Array): void {
    this.#enqueue(node, direction, monitor, frame);
  }

  /** Sends a message that needs no reply. */
  notify<T extends Type>(node: string, type: T, content: PeerMessages[T][0]): void {
    this.#sendEnvelope(node, { type, content });
  }

  /**
   * Resolves with the reply. Rejects with the remote handler's error as a `WidespreadError`, or
   * with `Unavailable` if the node is gone, messages were lost, or the time runs out.
   */
  request<T extends Type>(
    node: string,
    type: T,
    content: PeerMessages[T][0],
    timeoutMs = REQUEST_TIMEOUT_MS,
  ): Promise<PeerMessages[T][1]> {
    if (!this.peers.has(node)) return Promise.reject(new Unavailable("the other node is gone"));
    const number = this.#nextRequestNumber++;
    return new Promise((resolve, reject) => {
      const settle = (reply: Envelope | Error): void => {
        clearTimeout(timer);
        this.#pendingRequests.delete(number);
        if (reply instanceof Error) reject(reply);
        else if (reply.error !== undefined) reject(new WidespreadError(reply.error));
        else resolve(reply.content as PeerMessages[T][1]);
      };
      const timer = setTimeout(
        () => settle(new Unavailable("another node does not answer")),
        timeoutMs,
      );
      this.#pendingRequests.set(number, { node, settle });
      this.#sendEnvelope(node, { type, number, content });
    });
  }

  /**
   * Waits until each node has received all that was sent to it, or is gone. Returns the gone ones.
   */
  async flush(nodes: Iterable<string>): Promise<string[]> {
    const pings = [...nodes].map((node) =>
      this.request(node, "ping", {}).then(
        () => [],
        (error: unknown) => (this.peers.has(node) ? Promise.reject(error as Error) : [node]),
      ),
    );
    return (await Promise.all(pings)).flat();
  }

  close(): void {
    for (const node of this.#outgoing.keys()) this.#publishBatch(node);
    this.#rejectPending("this node is stopping");
  }

  #sendEnvelope(node: string, envelope: Envelope): void {
    this.#enqueue(node, "envelope", JSON.stringify(envelope), new Uint8Array(0));
  }

  #enqueue(node: string, kind: Kind, head: string, body: Uint8Array): void {
    const start = Buffer.allocUnsafe(RECORD_HEADER_BYTES + Buffer.byteLength(head));
    start[0] = KINDS.indexOf(kind);
    const headBytes = start.write(head, RECORD_HEADER_BYTES);
    start.writeUInt32LE(headBytes, 1);
    start.writeUInt32LE(body.length, 5);

    const batch = this.#outgoing.get(node);
    if (batch) {
      batch.push(start, body);
      return;
    }
    this.#outgoing.set(node, [start, body]);
    setImmediate(() => this.#publishBatch(node));
  }

  #publishBatch(node: string): void {
    const { nats, peers } = this;
    const bytes = Buffer.concat(this.#outgoing.get(node) ?? []);
    this.#outgoing.delete(node);
    for (let at = 0; at < bytes.length && !peers.hasLeft; at += nats.partBytes) {
      const number = peers.sent.get(node) ?? 0;
      const message = Buffer.concat([
        Buffer.alloc(HEADER_BYTES),
        bytes.subarray(at, at + nats.partBytes),
      ]);
      message.write(peers.id, "hex");
      message.writeUIntLE(number, ID_BYTES, 6);
      if (at > 0) message[HEADER_BYTES - 1] |= FLAG_CONTINUES;
      if (at + nats.partBytes < bytes.length) message[HEADER_BYTES - 1] |= FLAG_HAS_MORE;

      peers.sent.set(node, number + 1);
      nats.connection.publish(nats.subject(WIRE_VERSION, "node", node), message);
    }
  }

  #receive(message: Buffer): void {
    const { peers } = this;
    const from = message.toString("hex", 0, ID_BYTES);
    const number = message.readUIntLE(ID_BYTES, 6);
    const flags = message[HEADER_BYTES - 1];
    const continuesBatch = (flags & FLAG_CONTINUES) !== 0;
    const hasMore = (flags & FLAG_HAS_MORE) !== 0;
    peers.markAlive(from);

    const isNext = number === peers.received.get(from);
    peers.received.set(from, number + 1);
    if (!isNext) peers.reportLoss();

    // A batch with a lost part is discarded whole.
    let parts: Buffer[] | null | undefined = [];
    if (continuesBatch) parts = isNext ? this.#incoming.get(from) : null;
    parts?.push(message.subarray(HEADER_BYTES));
    if (hasMore) this.#incoming.set(from, parts ?? null);
    else this.#incoming.delete(from);
    if (!hasMore && parts) this.#handleBatch(Buffer.concat(parts), from);
  }

  #handleBatch(batch: Buffer, from: string): void {
    for (let at = 0; at < batch.length;) {
      const kind = KINDS[batch[at]];
      const bodyAt = at + RECORD_HEADER_BYTES + batch.readUInt32LE(at + 1);
      const head = batch.toString("utf8", at + RECORD_HEADER_BYTES, bodyAt);
      at = bodyAt + batch.readUInt32LE(at + 5);
      if (kind === "envelope") void this.#handleEnvelope(JSON.parse(head) as Envelope, from);
      else
        for (const handler of this.#frameHandlers[kind])
          handler(head, batch.subarray(bodyAt, at), from);
    }
  }

  async #handleEnvelope(envelope: Envelope, from: string): Promise<void> {
    const { type, number, content } = envelope;
    if (type === undefined) {
      this.#pendingRequests.get(number ?? -1)?.settle(envelope);
      return;
    }
    try {
      const reply = (await this.#handlers.get(type)?.(content as never, from)) ?? null;
      if (number !== undefined) this.#sendEnvelope(from, { number, content: reply });
    } catch (error) {
      if (!(error instanceof WidespreadError)) throw error;
      if (number !== undefined) this.#sendEnvelope(from, { number, error: error.message });
    }
  }

  #rejectPending(why: string, node?: string): void {
    for (const pending of this.#pendingRequests.values())
      if (node === undefined || pending.node === node) pending.settle(new Unavailable(why));
  }
}
