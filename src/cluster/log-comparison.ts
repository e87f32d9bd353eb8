// Compares a stream in NATS with the messages that a replica has applied from it.
//
// A stream that was rolled back gives its sequence numbers to other messages. So if the last
// applied message is still in its place, all before it is the same too. If it is gone, compaction
// may have deleted it, and the comparison goes back to the last message that both sides have.
import {
  JetStreamApiCodes,
  type MsgRequest,
  type StoredMsg,
  type StreamState,
} from "@nats-io/jetstream";
import type { AppliedMessage, AppliedMessages } from "./applied-messages.js";
import { decodeEntry, digestOf, readPart } from "./log-messages.js";
import { type Nats, hasCode } from "./nats.js";
import {
  HISTORY_RETENTION_MS,
  MEMBER_TOPIC,
  PRUNE_TOPIC,
  isDisposable,
  isPermanent,
  successorOf,
} from "./topics.js";

export const LACKS_STREAMS = "it lacks the streams of this node's cluster";

export class LogComparison {
  constructor(
    private readonly nats: Nats,
    private readonly kind: string,
    private readonly applied: AppliedMessages,
  ) {}

  /** Says how the stream differs from the replica up to these positions, if it does. */
  async findDifference(positions: readonly number[]): Promise<string | undefined> {
    const stream = `the stream "${this.kind}"`;
    try {
      const members = this.applied.countOf(MEMBER_TOPIC);
      const { first_seq: firstSeq, last_seq: lastSeq } = await this.#state();
      const end = Math.max(...positions);
      if (lastSeq < end)
        return `${stream} ends at message ${lastSeq}, and this node has applied ${end}`;

      for (const position of new Set(positions)) {
        const difference = await this.#compareUpTo(position);
        if (difference !== undefined) return `${stream} ${difference}`;
      }
      // A purge or a limit of the stream takes its start away, and leaves the position in place.
      const dropped = this.applied.lastIrreplaceableBefore(firstSeq);
      if (dropped && !(await this.#mayBeDeleted(dropped)))
        return `${stream} lacks the message ${dropped.seq}, which this node has applied`;
      if (members > 0 && (await this.nats.countOf(this.kind, MEMBER_TOPIC)) < members)
        return `${stream} lacks enrollments or revocations that this node has applied`;
      return undefined;
    } catch (error) {
      if (hasCode(error, JetStreamApiCodes.StreamNotFound))
        return `${LACKS_STREAMS} ("${this.kind}" is gone)`;
      throw error;
    }
  }

  /** Asks the stream's leader for the last sequence number. */
  async lastSeq(): Promise<number> {
    return (await this.#state()).last_seq;
  }

  /** Whether the stream's last message of a topic is one that the replica has not applied. */
  async hasUnapplied(topic: string): Promise<boolean> {
    if (!(await this.nats.hasStream(this.nats.streamName(this.kind)))) return false;
    const stored = await this.#lastOf(topic);
    return stored !== null && digestOf(stored.data) !== this.applied.last(stored.seq)?.digest;
  }

  async #compareUpTo(position: number): Promise<string | undefined> {
    let own = this.applied.last(position);
    for (; own; own = this.applied.last(own.seq - 1)) {
      const stored = await this.#get({ seq: own.seq });
      if (stored && digestOf(stored.data) === own.digest) break;
      if (stored) return `has another message at ${own.seq} than this node has applied`;

      // Compaction never deletes a stream's last message.
      if (own.seq >= (await this.lastSeq()) || !(await this.#mayBeDeleted(own)))
        return `lacks the message ${own.seq}, which this node has applied`;
    }

    // All that the replica knows after the common message is gone, so any other one there is new.
    const anyTopic = this.nats.subject(this.kind, ">");
    for (let seq = own?.seq ?? 0; seq < position;) {
      const stored = await this.#get({ seq: seq + 1, next_by_subj: anyTopic });
      if (!stored || stored.seq > position) break;
      if (!this.#isSuperseded(stored))
        return `has a message at ${stored.seq} that this node has not applied`;
      seq = stored.seq;
    }
    return undefined;
  }

  async #mayBeDeleted({ topic, seq, time }: AppliedMessage): Promise<boolean> {
    if (isPermanent(topic)) return false;
    // Half of the retention allows for a difference between the nodes' clocks.
    const isOld = this.kind === "results" && time < Date.now() - HISTORY_RETENTION_MS / 2;
    if (isOld || isDisposable(topic)) return true;

    const successor = successorOf(topic);
    if (successor !== undefined && ((await this.#lastOf(successor))?.seq ?? 0) > seq) return true;
    return this.kind === "results" && this.#isPruned(time);
  }

  /** A node whose clock is far ahead deletes entries that are still young by this node's clock. */
  async #isPruned(time: number): Promise<boolean> {
    const stored = await this.#lastOf(PRUNE_TOPIC);
    if (!stored) return false;
    const { before } = decodeEntry([readPart(stored.data).body]) as { before: number };
    return time < before;
  }

  async #state(): Promise<StreamState> {
    return (await this.nats.manager.streams.info(this.nats.streamName(this.kind))).state;
  }

  /** A crash of NATS can bring back a message that compaction had deleted, which does no harm. */
  #isSuperseded({ subject, seq }: StoredMsg): boolean {
    const topic = subject.slice(this.nats.subject(this.kind, "").length);
    const isReplaceable = successorOf(topic) !== undefined;
    return isReplaceable && (this.applied.lastOf(topic)?.seq ?? 0) > seq;
  }

  #lastOf(topic: string): Promise<StoredMsg | null> {
    return this.#get({ last_by_subj: this.nats.subject(this.kind, topic) });
  }

  #get(request: MsgRequest & { next_by_subj?: string }): Promise<StoredMsg | null> {
    return this.nats.manager.streams.getMessage(this.nats.streamName(this.kind), request);
  }
}
