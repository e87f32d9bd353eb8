// The `Store` on one SQLite file. `transaction.ts` has the writes, and `queries.ts` the reads.
import { EventEmitter } from "node:events";
import { BOUNCERS_MAX, BOUNCER_BANS_MAX } from "../../limits.js";
import { SqliteQueries, afterYielding } from "./queries.js";
import type {
  Alert,
  BouncerCursor,
  FindingRecord,
  Member,
  RoundRecord,
  Store,
  StoreEvents,
  StoredRound,
} from "./store.js";
import { Transaction } from "./transaction.js";

const PRUNED_AT_ONCE = 5000;

export class SqliteStore extends SqliteQueries implements Store {
  readonly events = new EventEmitter<StoreEvents>().setMaxListeners(0);
  /** The bouncers' cursors, the least recently updated first. */
  readonly #cursors = new Map<string, BouncerCursor>();
  protected onCursorEvicted: ((bouncer: string) => void) | undefined;

  refresh(): Promise<void> {
    return Promise.resolve();
  }

  confirm(): Promise<void> {
    return Promise.resolve();
  }

  set(settings: Readonly<Record<string, unknown>>): Promise<void> {
    return this.#write((transaction) => {
      for (const [name, value] of Object.entries(settings)) transaction.set(name, value);
    });
  }

  setOnce<T>(name: string, value: T): Promise<T> {
    return this.#write((transaction) => {
      transaction.setOnce(name, value);
      return this.readSetting(name) as T;
    });
  }

  addMember(member: Member): Promise<boolean> {
    return this.#write((transaction) => transaction.addMember(member));
  }

  revokeMember(member: Member, time: number): Promise<void> {
    return this.#write((transaction) => transaction.revokeMember(member, time));
  }

  markSeen(times: ReadonlyMap<string, number>): Promise<void> {
    return this.#write((transaction) => transaction.markSeen(times));
  }

  addRound(round: RoundRecord, id?: number): Promise<StoredRound> {
    return this.#write((transaction) => transaction.addRound(round, id));
  }

  putFindings(findings: readonly FindingRecord[]): Promise<void> {
    return this.#write((transaction) => transaction.putFindings(findings));
  }

  putChanges(findings: readonly FindingRecord[], receivers: readonly string[]): Promise<void> {
    return this.#write((transaction) => transaction.putChanges(findings, receivers));
  }

  addAlert(receivers: readonly string[], alert: Alert): Promise<void> {
    return this.#write((transaction) => transaction.addAlert(receivers, alert));
  }

  removeAlert(receiver: string, { id }: Pick<Alert, "id" | "rule">): Promise<void> {
    return this.#write((transaction) => transaction.removeAlert(receiver, id));
  }

  cursor(bouncer: string): BouncerCursor | undefined {
    return this.#cursors.get(bouncer);
  }

  /** Keeps the cursor in memory only, since losing one just causes all bans to be sent again. */
  putCursor(bouncer: string, cursor: BouncerCursor): Promise<void> {
    const cursors = this.#cursors;
    cursors.delete(bouncer);
    cursors.set(bouncer, cursor);

    let bans = [...cursors.values()].reduce((total, { told }) => total + told.length, 0);
    for (const [oldest, { told }] of cursors) {
      if (oldest === bouncer || (cursors.size <= BOUNCERS_MAX && bans <= BOUNCER_BANS_MAX)) break;
      cursors.delete(oldest);
      bans -= told.length;
      this.onCursorEvicted?.(oldest);
    }
    return Promise.resolve();
  }

  async prune(before: number): Promise<void> {
    for (const [table, time] of Object.entries({
      rounds: "started_at",
      findings: "cleared_at",
      alerts: "time",
    })) {
      const sql = `DELETE FROM ${table}
        WHERE number IN (SELECT number FROM ${table} WHERE ${time} < ? LIMIT ?)`;
      for (let pruned = PRUNED_AT_ONCE; pruned === PRUNED_AT_ONCE;) {
        pruned = await afterYielding(() => this.database.run(sql, before, PRUNED_AT_ONCE));
      }
    }
  }

  /** Runs `work` in one transaction, and emits its events once that has been committed. */
  protected commit<T>(work: (transaction: Transaction) => T): T {
    const transaction = new Transaction(this.database, this.events);
    const result = this.database.transaction(() => work(transaction));
    for (const step of transaction.afterCommit) step();
    return result;
  }

  #write<T>(work: (transaction: Transaction) => T): Promise<T> {
    return afterYielding(() => this.commit(work));
  }
}
