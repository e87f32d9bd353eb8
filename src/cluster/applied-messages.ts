// A replica's durable record of the messages that it has applied from one log, and that may still
// be in the stream. The last of them is the replica's position.
import type { Database } from "../platform/database.js";
import { type Part, digestOf } from "./log-messages.js";
import { isPermanent, successorOf } from "./topics.js";

export interface AppliedMessage {
  readonly seq: number;
  readonly topic: string;
  readonly time: number;
  readonly digest: string;
  /**
   * The running hash of the log's permanent messages, up to this one. It leaves out those that
   * compaction may delete, so that it is the same at all nodes, whenever they have joined.
   */
  readonly hash: string;
}

const SELECT = "SELECT seq, topic, time, digest, hash FROM log_messages WHERE log = ?";

export class AppliedMessages {
  constructor(
    private readonly database: Database,
    private readonly log: string,
  ) {}

  /** Returns the last message whose sequence number is at most `seq`. */
  last(seq = Number.MAX_SAFE_INTEGER): AppliedMessage | undefined {
    return this.#all(`${SELECT} AND seq <= ? ORDER BY seq DESC LIMIT 1`, seq).at(0);
  }

  /** Returns a topic's last message, or its last one from before the given time. */
  lastOf(topic: string, before = Number.MAX_SAFE_INTEGER): AppliedMessage | undefined {
    const sql = `${SELECT} AND topic = ? AND time < ? ORDER BY seq DESC LIMIT 1`;
    return this.#all(sql, topic, before).at(0);
  }

  /** Returns the last message before `seq` that no later entry can supersede. */
  lastIrreplaceableBefore(seq: number): AppliedMessage | undefined {
    const sql = `SELECT topic, max(seq) AS seq, time, digest, hash FROM log_messages
      WHERE log = ? AND seq < ? GROUP BY +topic ORDER BY 2`;
    return this.#all(sql, seq).findLast(({ topic }) => successorOf(topic) === undefined);
  }

  firstOf(topic: string): AppliedMessage | undefined {
    return this.#all(`${SELECT} AND topic = ? ORDER BY seq LIMIT 1`, topic).at(0);
  }

  countOf(topic: string): number {
    const sql = "SELECT count(*) AS count FROM log_messages WHERE log = ? AND topic = ?";
    return this.#all<{ count: number }>(sql, topic)[0].count;
  }

  topics(): string[] {
    const sql = "SELECT DISTINCT topic FROM log_messages WHERE log = ?";
    return this.#all<{ topic: string }>(sql).map(({ topic }) => topic);
  }

  /** Returns the parts that have arrived of an entry, or undefined if it has been applied. */
  partsOf(entryId: string): Uint8Array[] | undefined {
    const sql = `SELECT is_last_part AS isLast, part FROM log_messages
      WHERE log = ? AND entry_id = ? ORDER BY seq`;
    const rows = this.#all<{ isLast: number; part: Uint8Array | null }>(sql, entryId);
    if (rows.some(({ isLast }) => isLast)) return undefined;
    return rows.flatMap(({ part }) => (part ? [part] : []));
  }

  /**
   * Records a message, inside the transaction that applies it. `isNext` is false for a part that is
   * skipped. Any other part is kept until the last one of its entry has arrived.
   */
  add(message: Omit<AppliedMessage, "hash">, part: Part, isNext: boolean): void {
    const { database, log } = this;
    const { seq, topic, time, digest } = message;
    const former = this.last()?.hash ?? "";
    const hash = isPermanent(topic) ? digestOf(`${former} ${seq} ${digest}`) : former;
    const isLast = isNext && part.index === part.count - 1;

    if (isLast && part.count > 1) {
      const sql = "UPDATE log_messages SET part = NULL WHERE log = ? AND entry_id = ?";
      database.run(sql, log, part.entryId);
    }
    const body = isNext && !isLast ? part.body : null;
    const values = [log, seq, topic, time, digest, hash, part.entryId, Number(isLast), body];
    database.run("INSERT INTO log_messages VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", ...values);
  }

  /** Forgets a topic's oldest messages, which have been deleted. The position always stays. */
  forgetOldest(topic: string, count: number): void {
    const sql = `DELETE FROM log_messages WHERE log = ?1 AND seq < ?4 AND seq IN (
      SELECT seq FROM log_messages WHERE log = ?1 AND topic = ?2 ORDER BY seq LIMIT ?3)`;
    if (count > 0) this.database.run(sql, this.log, topic, count, this.last()?.seq ?? 0);
  }

  #all<Row = AppliedMessage>(sql: string, ...values: (string | number)[]): Row[] {
    return this.database.all<Row>(sql, this.log, ...values);
  }
}
