// Sends notifications, requests and the frames of rounds from one node to another over core NATS.
// They arrive in order and may have any length. A loss is always detected, but nothing is resent:
// the rounds in progress start again instead.
//
// All records for one node in one turn of the event loop form a batch, which is split into numbered
// NATS messages. After `WINDOW_BYTES`, the sender waits until the receiver has handled them, since
// NATS disconnects a client that it cannot deliver to fast enough.
import { Unavailable, WidespreadError } from "../errors.js";
import type { BackgroundFailures } from "./background-failures.js";
import type { Nats } from "./nats.js";
import type { PeerMessages } from "./peer-messages.js";
import {
  type Envelope,
  type OutgoingRecord,
  envelopeRecord,
  readRecords,
  recordOf,
} from "./peer-records.js";
import { type PeerTracker, WIRE_VERSION } from "./peer-tracker.js";

/**
 * A message's header holds the sender's id, the message's number in 6 bytes, and 1 byte of flags
 * that say whether earlier and later messages belong to the same batch.
 */
const ID_BYTES = 8;
const HEADER_BYTES = ID_BYTES + 7;
const FLAG_CONTINUES = 1;
const FLAG_HAS_MORE = 2;

const REQUEST_TIMEOUT_MS = 30_000;

/** By default, NATS holds 64 MiB for one client. That is a full window from each of 32 nodes. */
const WINDOW_BYTES = 2 ** 21;

type Type = keyof PeerMessages;
type Reply<T extends Type> = PeerMessages[T][1] extends null
  ? unknown
  : PeerMessages[T][1] | undefined;
type Handler<T extends Type> = (
  payload: PeerMessages[T][0],
  from: string,
) => Reply<T> | Promise<Reply<T>>;
type FrameHandler = (monitor: string, frame: Buffer, from: string) => void;

/** What is yet to be sent to one node. */
interface SendQueue {
  readonly records: OutgoingRecord[];
  /** The bytes that have been published since the node last confirmed. */
  unconfirmedBytes: number;
}

export class PeerTransport {
  readonly #handlers = new Map<Type, (payload: never, from: string) => unknown>();
  readonly #frameHandlers: Record<"down" | "up", FrameHandler[]> = { down: [], up: [] };
  readonly #outgoing = new Map<string, SendQueue>();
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
    const subject = nats.subject(WIRE_VERSION, "node", peers.id);
    nats.subscribe("messages of other nodes", subject, ({ data }) => {
      try {
        this.#receive(Buffer.from(data.buffer, data.byteOffset, data.length));
      } catch (error) {
        // The rest of the batch has not been handled.
        peers.reportLoss();
        throw error;
      }
    });
    peers.on("left", (node) => this.#rejectPending("the other node is gone", node));
    peers.on("loss", () => this.#rejectPending("messages between nodes were lost"));
    this.on("ping", () => null);
  }

  get failures(): BackgroundFailures {
    return this.nats.failures;
  }

  on<T extends Type>(type: T, handler: Handler<T>): void {
    this.#handlers.set(type, handler);
  }

  /** Adds a handler for frames. They go `down` toward a monitor, and `up` from one. */
  onFrame(direction: "down" | "up", handler: FrameHandler): void {
    this.#frameHandlers[direction].push(handler);
  }

  sendFrame(node: string, direction: "down" | "up", monitor: string, frame: Uint8Array): void {
    this.#enqueue(node, recordOf(direction, monitor, frame));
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
    return this.#awaitReply<T>(node, timeoutMs, (number) =>
      this.#sendEnvelope(node, { type, number, content }),
    );
  }

  #awaitReply<T extends Type>(
    node: string,
    timeoutMs: number,
    send: (number: number) => void,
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
      send(number);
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
    for (const [node, { records }] of this.#outgoing) this.#publishBatch(node, records.splice(0));
    this.#rejectPending("this node is stopping");
  }

  #sendEnvelope(node: string, envelope: Envelope): void {
    this.#enqueue(node, envelopeRecord(envelope));
  }

  #enqueue(node: string, record: OutgoingRecord): void {
    const queue = this.#outgoing.get(node) ?? { records: [], unconfirmedBytes: 0 };
    this.#outgoing.set(node, queue);
    if (queue.records.push(record) === 1) setImmediate(() => this.#sendWindow(node, queue));
  }

  /** Publishes as many records as the window has room for. */
  #sendWindow(node: string, queue: SendQueue): void {
    let count = 0;
    while (count < queue.records.length && queue.unconfirmedBytes < WINDOW_BYTES) {
      const [start, body] = queue.records[count++];
      queue.unconfirmedBytes += start.length + body.length;
    }
    if (count === 0) return;

    this.#publishBatch(node, queue.records.splice(0, count));
    if (queue.unconfirmedBytes < WINDOW_BYTES) return;

    // The question and its reply pass the queues, or two full windows would wait for each other.
    void this.#awaitReply(node, REQUEST_TIMEOUT_MS, (number) =>
      this.#publishBatch(node, [envelopeRecord({ type: "window", number, content: {} })]),
    )
      .catch(this.nats.failures.reporter("learn what another node has received"))
      .then(() => {
        queue.unconfirmedBytes = 0;
        this.#sendWindow(node, queue);
      });
  }

  #publishBatch(node: string, records: readonly OutgoingRecord[]): void {
    const { nats, peers } = this;
    if (nats.connection.isClosed()) return;

    const bytes = Buffer.concat(records.flat());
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
    for (const { kind, head, body } of readRecords(batch)) {
      if (kind === "envelope") void this.#handleEnvelope(JSON.parse(head) as Envelope, from);
      else for (const handler of this.#frameHandlers[kind]) handler(head, body, from);
    }
  }

  async #handleEnvelope(envelope: Envelope, from: string): Promise<void> {
    const { type, number, content } = envelope;
    if (type === undefined) {
      this.#pendingRequests.get(number ?? -1)?.settle(envelope);
      return;
    }
    if (type === "window") {
      this.#publishBatch(from, [envelopeRecord({ number, content: null })]);
      return;
    }
    try {
      const reply = (await this.#handlers.get(type)?.(content as never, from)) ?? null;
      if (number !== undefined) this.#sendEnvelope(from, { number, content: reply });
    } catch (error) {
      if (!(error instanceof WidespreadError)) throw error;
      if (number === undefined) this.nats.failures.report("handle a notification", error);
      else this.#sendEnvelope(from, { number, error: error.message });
    }
  }

  #rejectPending(why: string, node?: string): void {
    for (const pending of this.#pendingRequests.values())
      if (node === undefined || pending.node === node) pending.settle(new Unavailable(why));
  }
}
