// A log of entries on one JetStream stream, which every node applies in the same order. That order
// alone decides between concurrent writers, so nothing here needs compare-and-set or an up-to-date
// read.
//
// An entry is deflated JSON, split over several messages if it is long. Each entry has a topic, the
// end of its subject, by which obsolete entries are found and deleted.
import { randomBytes } from "node:crypto";
import { EventEmitter, once } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import { deflateRawSync, inflateRawSync } from "node:zlib";
import type { ConsumerMessages, JsMsg } from "@nats-io/jetstream";
import { Unavailable, WidespreadError } from "../errors.js";
import { Mutex } from "../platform/mutex.js";
import { describeError } from "../platform/system-errors.js";
import { NATS_TIMEOUT_MS, type Nats, RETRY_MS } from "./nats.js";

const VERSION = 1;
const ID_BYTES = 12;
/** A message starts with the version, the entry's id, the part's index and the count of parts. */
const HEADER_BYTES = 1 + ID_BYTES + 4;

/** How many messages the reader fetches ahead. They take some tens of megabytes at most. */
const PREFETCH_MESSAGES = 64;

/** A retried write may appear twice, close together, so this many recent entry ids are kept. */
const IDS_REMEMBERED = 4096;

/** The reader is restarted after this many consecutive checks have found it behind and idle. */
const STALLED_CHECKS = 2;
const APPLY_TIMEOUT_MS = 60_000;

export interface LogPosition {
  /** The stream sequence number of the entry's last part. */
  readonly seq: number;
  readonly topic: string;
  readonly time: number;
}

export class ReplicatedLog<Entry> {
  /** The sequence number of the last message that this node has applied. */
  appliedSeq = 0;
  /** Why the next entry cannot be applied. It is undefined while all is well. */
  failure: string | undefined;

  readonly #progress = new EventEmitter().setMaxListeners(0);
  /** By entry id, the parts that have arrived of an entry that is not yet complete. */
  readonly #partialEntries = new Map<string, Buffer[]>();
  /** By topic, the sequence numbers of the messages that may still be in the stream. */
  readonly #seqsByTopic = new Map<string, number[]>();
  readonly #removals = new Mutex();
  readonly #appliedIds = new Set<string>();
  #messages: ConsumerMessages | undefined;
  #following: Promise<void> | undefined;
  #isApplying = false;
  #isStopped = false;
  #lastCheck = { appliedSeq: 0, stalled: 0 };

  constructor(
    private readonly nats: Nats,
    readonly kind: string,
    private readonly apply: (entry: Entry, position: LogPosition) => Promise<void>,
  ) {}

  /** Applies the stream from its first entry, and keeps following it until `stop`. */
  start(): void {
    this.appliedSeq = 0;
    for (const known of [this.#appliedIds, this.#partialEntries, this.#seqsByTopic]) known.clear();
    this.#isStopped = false;
    this.#following = this.#follow();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#messages?.stop();
    await this.#following;
  }

  /** Writes an entry. Resolves with its sequence number once this node has applied it. */
  async append(topic: string, entry: Entry): Promise<number> {
    return (await this.#write(topic, entry)).last;
  }

  /** Like `append`, and also deletes the topic's earlier entries, which this one supersedes. */
  async replace(topic: string, entry: Entry): Promise<number> {
    const { first, last } = await this.#write(topic, entry);
    // If the purge fails, the next `replace` of this topic deletes these entries too.
    this.purge(topic, first).catch(() => undefined);
    return last;
  }

  /**
   * Writes an entry only if its topic has none, and returns whether it did. After `false`, this
   * node may not yet have applied the existing entry.
   */
  async create(topic: string, entry: Entry): Promise<boolean> {
    const [message] = encode(entry, Infinity);
    const seq = await this.nats.publish(this.nats.subject(this.kind, topic), message, true);
    if (seq !== undefined) await this.waitUntilApplied(seq);
    return seq !== undefined;
  }

  /** Deletes a topic's messages with sequence numbers below `before`, oldest first. */
  purge(topic: string, before: number): Promise<void> {
    return this.#removals.runExclusive(async () => {
      const seqs = this.#seqsByTopic.get(topic) ?? [];
      // Skip what other nodes have deleted. They also go oldest first, so the newest remain.
      const known = seqs.length;
      if (known > 2) {
        const remaining = await this.nats.countOf(this.kind, topic);
        seqs.splice(0, Math.max(0, known - remaining));
      }

      // Keep the stream's last message, since a reader needs it to know that it has caught up.
      while (seqs[0] < Math.min(before, this.appliedSeq) && !this.#isStopped) {
        await this.nats.remove(this.kind, seqs[0]);
        seqs.shift();
      }
    });
  }

  /** Asks the stream's leader for the last sequence number. Throws if NATS has lost messages. */
  async lastSeq(): Promise<number> {
    const { appliedSeq: appliedSeq } = this;
    const { state } = await this.nats.manager.streams.info(this.nats.streamName(this.kind));
    if (state.last_seq >= appliedSeq) return state.last_seq;
    throw new WidespreadError(`NATS has less of the stream "${this.kind}" than this node has read`);
  }

  /**
   * Restarts a stalled reader, whose server may have died without closing the subscription. Throws
   * if the stall lasts or an entry cannot be applied. The health check calls it about once a
   * second.
   */
  async checkProgress(): Promise<void> {
    const end = await this.lastSeq();
    const { appliedSeq: appliedSeq } = this;
    const isStalled =
      appliedSeq < end && appliedSeq === this.#lastCheck.appliedSeq && !this.#isApplying;
    const stalled = isStalled ? this.#lastCheck.stalled + 1 : 0;
    this.#lastCheck = { appliedSeq, stalled };
    if (stalled > 0 && stalled % STALLED_CHECKS === 0) this.#messages?.stop();
    if (this.failure !== undefined) throw new WidespreadError(this.failure);
    if (stalled > 2 * STALLED_CHECKS) throw new WidespreadError("its streams cannot be read");
  }

  /** Throws `Unavailable` if the reader makes no progress for too long, or the node is cut off. */
  async waitUntilApplied(seq: number, idleTimeoutMs = APPLY_TIMEOUT_MS): Promise<void> {
    for (let idleMs = 0; this.appliedSeq < seq;) {
      const signal = AbortSignal.timeout(RETRY_MS);
      idleMs = await once(this.#progress, "applied", { signal }).then(
        () => 0,
        () => idleMs + RETRY_MS,
      );
      const isOut =
        this.nats.cutOffReason !== undefined ||
        this.#isStopped ||
        (this.nats.isClosing && idleMs > NATS_TIMEOUT_MS);
      if (isOut || idleMs >= idleTimeoutMs)
        throw new Unavailable(this.failure ?? "this node has fallen behind its cluster");
    }
  }

  async #write(topic: string, entry: Entry): Promise<{ first: number; last: number }> {
    const seqs: number[] = [];
    const subject = this.nats.subject(this.kind, topic);
    for (const message of encode(entry, this.nats.partBytes)) {
      const seq = await this.nats.publish(subject, message);
      seqs.push(seq ?? 0);
    }

    const [first, last] = [seqs[0], seqs[seqs.length - 1]];
    await this.waitUntilApplied(last);
    return { first, last };
  }

  async #follow(): Promise<void> {
    while (!this.#isStopped) {
      try {
        await this.#read();
      } catch {
        // `checkProgress` reports the failure if it lasts.
        await pause(RETRY_MS);
      }
    }
  }

  async #read(): Promise<void> {
    const { client } = this.nats;
    const options = { opt_start_seq: this.appliedSeq + 1, inactive_threshold: 30_000 };
    const consumer = await client.consumers.get(this.nats.streamName(this.kind), options);
    const messages = (this.#messages = await consumer.consume({ max_messages: PREFETCH_MESSAGES }));
    if (this.#isStopped) messages.stop();
    for await (const message of messages) {
      if (this.#isStopped) break;
      if (message.seq <= this.appliedSeq) continue;

      this.#isApplying = true;
      try {
        await this.#applyMessage(message);
        this.failure = undefined;
      } catch (error) {
        this.failure = describeError(error);
        messages.stop();
        await pause(NATS_TIMEOUT_MS);
        return;
      } finally {
        this.#isApplying = false;
      }
      this.#recordSeq(this.#topicOf(message), message.seq);
      this.appliedSeq = message.seq;
      this.#progress.emit("applied");
    }
  }

  #topicOf({ subject }: JsMsg): string {
    return subject.slice(this.nats.subject(this.kind, "").length);
  }

  #recordSeq(topic: string, seq: number): void {
    const seqs = this.#seqsByTopic.get(topic);
    if (seqs) seqs.push(seq);
    else this.#seqsByTopic.set(topic, [seq]);
  }

  async #applyMessage(read: JsMsg): Promise<void> {
    const { data, seq, time } = read;
    const message = Buffer.from(data);
    if (message[0] !== VERSION)
      throw new WidespreadError(
        "the cluster's streams were written by a later release; upgrade this node",
      );
    const id = message.toString("hex", 1, 1 + ID_BYTES);
    const index = message.readUInt16LE(1 + ID_BYTES);
    const count = message.readUInt16LE(3 + ID_BYTES);
    const parts = this.#partialEntries.get(id) ?? [];
    // Skip a duplicate, and an entry whose first parts were deleted because it was superseded.
    if (this.#appliedIds.has(id) || index !== parts.length) return;

    const all = [...parts, message.subarray(HEADER_BYTES)];
    if (all.length < count) {
      this.#partialEntries.set(id, all);
      evictOldest(this.#partialEntries, PREFETCH_MESSAGES);
      return;
    }
    await this.apply(decode(all) as Entry, {
      seq,
      topic: this.#topicOf(read),
      time: time.getTime(),
    });
    this.#partialEntries.delete(id);
    this.#appliedIds.add(id);
    evictOldest(this.#appliedIds, IDS_REMEMBERED);
  }
}

function encode(entry: unknown, partBytes: number): Buffer[] {
  const body = deflateRawSync(JSON.stringify(entry), { level: 1 });
  const room = Math.min(partBytes, body.length);
  const count = Math.ceil(body.length / room);
  const id = randomBytes(ID_BYTES);
  return Array.from({ length: count }, (_, index) => {
    const header = Buffer.concat([Uint8Array.of(VERSION), id], HEADER_BYTES);
    header.writeUInt16LE(index, 1 + ID_BYTES);
    header.writeUInt16LE(count, 3 + ID_BYTES);
    return Buffer.concat([header, body.subarray(index * room, (index + 1) * room)]);
  });
}

function decode(parts: readonly Buffer[]): unknown {
  return JSON.parse(inflateRawSync(Buffer.concat(parts)).toString());
}

/** Deletes the oldest keys until at most `most` remain. */
function evictOldest(known: Set<string> | Map<string, unknown>, most: number): void {
  for (const oldest of known.keys()) {
    if (known.size <= most) return;
    known.delete(oldest);
  }
}
