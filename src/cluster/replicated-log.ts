// A log of entries on one JetStream stream, which every node applies in the same order. That order
// alone decides between concurrent writers, so nothing here needs compare-and-set or an up-to-date
// read.
//
// Each entry has a topic, by which obsolete entries are found and deleted. The log goes on from the
// replica's stored position, and only while the stream agrees with what the replica has applied.
import { EventEmitter, once } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import type { ConsumerMessages, JsMsg } from "@nats-io/jetstream";
import { Unavailable, WidespreadError } from "../errors.js";
import { Mutex } from "../platform/mutex.js";
import { describeError } from "../platform/system-errors.js";
import type { AppliedMessages } from "./applied-messages.js";
import { LogComparison } from "./log-comparison.js";
import { decodeEntry, digestOf, encodeEntry, readPart } from "./log-messages.js";
import { NATS_TIMEOUT_MS, type Nats, RETRY_MS } from "./nats.js";
import { isPermanent, successorOf } from "./topics.js";

/** How many messages the reader fetches ahead. They take some tens of megabytes at most. */
const PREFETCH_MESSAGES = 64;

/** The reader is restarted after this many consecutive checks have found it behind and idle. */
const STALLED_CHECKS = 2;
const APPLY_TIMEOUT_MS = 60_000;

/** NATS has lost data that a node has applied. The cluster stands still until it is mended. */
export class Diverged extends Unavailable {}

/**
 * Applies a message in one transaction, in which it also calls `record`. There is no entry for a
 * message that completes none.
 */
export type Apply<Entry> = (
  entry: Entry | undefined,
  seq: number,
  record: () => void,
) => Promise<void>;

/** Emits `diverged` when it finds that the stream differs from the replica. */
export class ReplicatedLog<Entry> extends EventEmitter<{ applied: []; diverged: [] }> {
  /** The sequence number of the last message that this node has applied. */
  appliedSeq: number;
  /** Why the next entry cannot be applied. It is undefined while all is well. */
  failure: string | undefined;
  /** What the last comparison has found. Nothing is applied, written or deleted while it is set. */
  divergence: Diverged | undefined;
  readonly comparison: LogComparison;

  /** By digest, the messages that this node is writing, and whether it has applied each. */
  readonly #ownMessages = new Map<string, boolean>();
  readonly #removals = new Mutex();
  #messages: ConsumerMessages | undefined;
  #following: Promise<void> | undefined;
  #isApplying = false;
  #isStopped = true;
  #lastCheck = { appliedSeq: 0, stalled: 0 };
  /** The position at the last comparison that has found no difference. */
  #verifiedSeq: number;
  #reloads = 0;

  constructor(
    private readonly nats: Nats,
    readonly kind: string,
    readonly applied: AppliedMessages,
    private readonly apply: Apply<Entry>,
  ) {
    super();
    this.setMaxListeners(0);
    this.comparison = new LogComparison(nats, kind, applied);
    this.appliedSeq = this.#verifiedSeq = applied.last()?.seq ?? 0;
  }

  /** Applies the stream from the stored position, and keeps following it until `stop`. */
  start(): void {
    if (!this.#isStopped) return;
    this.#isStopped = false;
    this.#following = this.#follow();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#messages?.stop();
    await this.#following;
    await this.#removals.runExclusive(() => Promise.resolve());
  }

  /** Reads the position again, after the replica's content has been replaced. */
  reload(): void {
    this.appliedSeq = this.#verifiedSeq = this.applied.last()?.seq ?? 0;
    this.divergence = undefined;
    this.#reloads++;
  }

  /** Writes an entry. Resolves with its sequence number once this node has applied it. */
  async append(topic: string, entry: Entry): Promise<number> {
    return (await this.#write(topic, entry)).last;
  }

  /** Like `append`, and also deletes the topic's earlier entries, which this one supersedes. */
  async replace(topic: string, entry: Entry): Promise<number> {
    const { first, last } = await this.#write(topic, entry);
    // If the purge fails, the next `replace` of this topic deletes these entries too.
    this.purge(topic, first).catch(this.nats.failures.reporter("delete superseded entries"));
    return last;
  }

  /**
   * Writes an entry only if its topic has none, and returns whether it did. After `false`, this
   * node may not yet have applied the existing entry.
   */
  async create(topic: string, entry: Entry): Promise<boolean> {
    const [message] = encodeEntry(entry, Infinity);
    return (await this.#publish(topic, [message], true)).length > 0;
  }

  /** Deletes a topic's messages with sequence numbers below `before`, oldest first. */
  purge(topic: string, before: number): Promise<void> {
    const { applied } = this;
    const next = (): number | undefined => {
      const seq = applied.firstOf(topic)?.seq ?? Infinity;
      // Keep the stream's last message, since a reader needs it to know that it has caught up.
      return seq < Math.min(before, this.appliedSeq) ? seq : undefined;
    };
    return this.#removals.runExclusive(async () => {
      if (this.#isStopped || next() === undefined) return;
      // In a stream that was rolled back, these sequence numbers belong to other messages.
      await this.verify();
      await this.#forgetDeleted(topic);
      for (let seq = next(); seq !== undefined && this.#isFollowing; seq = next()) {
        await this.nats.remove(this.kind, seq);
        applied.forgetOldest(topic, 1);
      }
    });
  }

  /** Forgets the messages that other nodes have deleted, so that their record does not grow. */
  async forgetDeleted(): Promise<void> {
    for (const topic of this.applied.topics().filter((one) => !isPermanent(one))) {
      await this.#removals.runExclusive(async () => {
        if (this.#isFollowing) await this.#forgetDeleted(topic);
      });
    }
  }

  lastSeq(): Promise<number> {
    return this.comparison.lastSeq();
  }

  /** Throws `Diverged` if the stream is gone, is behind the replica, or differs from it. */
  async verify(): Promise<void> {
    const { appliedSeq } = this;
    const reloads = this.#reloads;
    const difference = await this.comparison.findDifference([this.#verifiedSeq, appliedSeq]);
    // The replica has been replaced meanwhile, so the result says nothing about it.
    if (this.#reloads !== reloads) return;
    if (difference !== undefined) throw this.diverge(difference);
    this.divergence = undefined;
    this.#verifiedSeq = appliedSeq;
  }

  /** Records a difference between the stream and the replica, and returns it as an error. */
  diverge(difference: string): Diverged {
    const isNew = !this.divergence;
    this.divergence = new Diverged(
      `NATS has lost data: ${difference}; this node has kept its replica, ` +
        "so run `widespread restore` here to mend the cluster",
    );
    if (isNew) this.emit("diverged");
    return this.divergence;
  }

  /**
   * Restarts a stalled reader, whose server may have died without closing the subscription. Throws
   * if the stall lasts or an entry cannot be applied. The health check calls it about once a
   * second.
   */
  async checkProgress(): Promise<void> {
    const end = await this.lastSeq();
    const { appliedSeq } = this;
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
      const hasProgress = await once(this, "applied", { signal }).then(
        () => true,
        () => false,
      );
      idleMs = hasProgress ? 0 : idleMs + RETRY_MS;
      if (this.divergence) throw this.divergence;
      if (hasProgress && !this.#isStopped) continue;

      const isOut =
        this.nats.cutOffReason !== undefined ||
        this.#isStopped ||
        (this.nats.isClosing && idleMs > NATS_TIMEOUT_MS);
      if (isOut || idleMs >= idleTimeoutMs)
        throw new Unavailable(this.failure ?? "this node has fallen behind its cluster");
    }
  }

  get #isFollowing(): boolean {
    return !this.#isStopped && !this.divergence;
  }

  /** Other nodes also delete oldest first, so the newest remain. The last two are always kept. */
  async #forgetDeleted(topic: string): Promise<void> {
    const known = this.applied.countOf(topic);
    if (known <= 2) return;
    const remaining = await this.nats.countOf(this.kind, topic);
    this.applied.forgetOldest(topic, known - Math.max(2, remaining));
  }

  async #write(topic: string, entry: Entry): Promise<{ first: number; last: number }> {
    const seqs = await this.#publish(topic, encodeEntry(entry, this.nats.partBytes), false);
    return { first: seqs[0], last: seqs[seqs.length - 1] };
  }

  /** Returns the messages' sequence numbers once this node has applied these very messages. */
  async #publish(topic: string, messages: Buffer[], mustBeFirst: boolean): Promise<number[]> {
    if (this.divergence) throw this.divergence;
    const subject = this.nats.subject(this.kind, topic);
    const digest = digestOf(messages[messages.length - 1]);
    const seqs: number[] = [];
    this.#ownMessages.set(digest, false);
    try {
      for (const message of messages) {
        const seq = await this.nats.publish(subject, message, mustBeFirst);
        if (seq === undefined) return [];
        seqs.push(seq);
      }
      const last = seqs[seqs.length - 1];
      await this.waitUntilApplied(last);
      if (this.#ownMessages.get(digest)) return seqs;

      // The reader has passed this place without meeting the message. That is in order only if a
      // later entry has superseded it, and it was deleted before the reader came to it.
      await this.verify();
      const successor = successorOf(topic);
      if (successor === undefined) throw new Unavailable("NATS has lost this write; try again");
      await this.waitUntilApplied(await this.lastSeq());
      if ((this.applied.lastOf(successor)?.seq ?? 0) > last) return seqs;
      throw new Unavailable("NATS has lost this write; try again");
    } finally {
      this.#ownMessages.delete(digest);
    }
  }

  async #follow(): Promise<void> {
    while (!this.#isStopped) {
      try {
        if (this.divergence) await pause(RETRY_MS);
        else await this.#read();
      } catch (error) {
        if (this.#isFollowing) this.nats.failures.report(`read the stream "${this.kind}"`, error);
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

    let verifiedConsumer: string | undefined;
    try {
      for await (const message of messages) {
        // The client makes a new consumer by itself if the server has lost the old one, and the
        // stream may then be another one too.
        if (this.#isFollowing && message.info.consumer !== verifiedConsumer) await this.verify();
        verifiedConsumer = message.info.consumer;
        if (!this.#isFollowing) break;
        if (message.seq > this.appliedSeq && !(await this.#tryToApply(message))) break;
      }
    } finally {
      messages.stop();
    }
    if (this.failure !== undefined && !this.#isStopped) await pause(NATS_TIMEOUT_MS);
  }

  async #tryToApply(message: JsMsg): Promise<boolean> {
    this.#isApplying = true;
    try {
      await this.#applyMessage(message);
      this.failure = undefined;
    } catch (error) {
      this.failure = describeError(error);
    }
    this.#isApplying = false;
    this.appliedSeq = this.applied.last()?.seq ?? 0;
    if (this.failure === undefined) this.emit("applied");
    return this.failure === undefined;
  }

  async #applyMessage({ data, seq, time, subject }: JsMsg): Promise<void> {
    const part = readPart(data);
    const topic = subject.slice(this.nats.subject(this.kind, "").length);
    // A retried write of a last value is applied again. Its first copy may have been deleted, and a
    // node that never saw that one cannot tell that this is a duplicate.
    const isLastValue = part.count === 1 && successorOf(topic) === topic;
    const earlier = isLastValue ? [] : this.applied.partsOf(part.entryId);
    // Skip a duplicate, and an entry whose first parts were deleted because it was superseded.
    const isNext = part.index === earlier?.length;
    const isWhole = isNext && part.index === part.count - 1;
    const entry = isWhole ? (decodeEntry([...earlier, part.body]) as Entry) : undefined;

    const message = { seq, topic, time: time.getTime(), digest: digestOf(data) };
    await this.apply(entry, seq, () => this.applied.add(message, part, isNext));
    if (isWhole && this.#ownMessages.has(message.digest))
      this.#ownMessages.set(message.digest, true);
  }
}
