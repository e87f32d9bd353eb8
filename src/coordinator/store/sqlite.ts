// The `Store` on one SQLite file. This file has the writes, and `queries.ts` has the reads.
import { randomUUID } from "node:crypto";
import { EventEmitter } from "node:events";
import { BOUNCERS_MAX, BOUNCER_BANS_MAX } from "../../limits.js";
import { SqliteQueries, afterYielding } from "./queries.js";
import {
  type Alert,
  type BouncerCursor,
  type FindingRecord,
  type Member,
  type RoundRecord,
  type Store,
  type StoreEvents,
  type StoredRound,
  alertOf,
} from "./store.js";

const PRUNED_AT_ONCE = 5000;

/**
 * Values that the store would otherwise choose itself. A cluster passes them to each node's
 * replica, so that all replicas agree.
 */
export interface ReplicatedChoices {
  /** The findings' row numbers, which set their order in pages. */
  readonly numbers?: readonly number[];
  readonly alertId?: string;
}

export class SqliteStore extends SqliteQueries implements Store {
  readonly events = new EventEmitter<StoreEvents>();
  /** The bouncers' cursors, the least recently updated first. */
  readonly #cursors = new Map<string, BouncerCursor>();
  protected onCursorEvicted: ((bouncer: string) => void) | undefined;

  refresh(): Promise<void> {
    return Promise.resolve();
  }

  confirm(): Promise<void> {
    return Promise.resolve();
  }

  async set(settings: Readonly<Record<string, unknown>>): Promise<void> {
    const entries = Object.entries(settings);
    await this.#transact(() => entries.forEach(([name, value]) => this.#set(name, value)));
    for (const entry of entries) this.events.emit("setting", ...entry);
  }

  setOnce<T>(name: string, value: T): Promise<T> {
    return afterYielding(() => {
      if (this.readSetting(name) === undefined) this.#set(name, value);
      return this.readSetting(name) as T;
    });
  }

  async addMember(member: Member): Promise<boolean> {
    const added = await this.#changeMembers([member], (former) =>
      former && former.revokedAt === undefined ? undefined : member,
    );
    return added > 0;
  }

  async revokeMember(member: Member, revokedAt: number): Promise<void> {
    await this.#changeMembers([member], (former) =>
      former?.hash === member.hash ? { revokedAt, ...former } : undefined,
    );
  }

  async markSeen(times: ReadonlyMap<string, number>): Promise<void> {
    const monitors = [...times.keys()].map((name) => ({ role: "monitor" as const, name }));
    await this.#changeMembers(monitors, (former) => {
      const lastSeenAt = (former && times.get(former.name)) ?? 0;
      const isNews = former && lastSeenAt > (former.lastSeenAt ?? 0);
      return isNews ? { ...former, lastSeenAt } : undefined;
    });
  }

  async addRound(round: RoundRecord, id?: number): Promise<StoredRound> {
    const sql = "REPLACE INTO rounds VALUES (?, ?, ?, ?)";
    const [{ number }] = await this.#transact(() => {
      this.database.run(sql, id ?? null, round.rule, round.startedAt, JSON.stringify(round));
      return this.database.all<{ number: number }>("SELECT last_insert_rowid() AS number");
    });
    const stored = { id: number, ...round };
    this.events.emit("round", stored);
    return stored;
  }

  async putFindings(
    findings: readonly FindingRecord[],
    { numbers }: ReplicatedChoices = {},
  ): Promise<void> {
    await this.#transact(() => this.#putFindings(findings, numbers));
  }

  async putChanges(
    findings: readonly FindingRecord[],
    receivers: readonly string[],
    { numbers, alertId = randomUUID() }: ReplicatedChoices = {},
  ): Promise<void> {
    await this.#transact(() => {
      this.#putFindings(findings, numbers);
      if (receivers.length > 0) this.#addAlert(receivers, alertOf(alertId, findings));
    });
    this.events.emit("changes", findings);
    this.events.emit("alert", receivers);
  }

  async addAlert(receivers: readonly string[], alert: Alert): Promise<void> {
    await this.#transact(() => this.#addAlert(receivers, alert));
    this.events.emit("alert", receivers);
  }

  async removeAlert(receiver: string, { id }: Pick<Alert, "id" | "rule">): Promise<void> {
    await afterYielding(() =>
      this.database.run("DELETE FROM alerts WHERE receiver = ? AND id = ?", receiver, id),
    );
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

  #transact<T>(work: () => T): Promise<T> {
    return afterYielding(() => this.database.transaction(work));
  }

  #set(name: string, value: unknown): void {
    if (value === undefined) this.database.run("DELETE FROM settings WHERE name = ?", name);
    else this.database.run("REPLACE INTO settings VALUES (?, ?)", name, JSON.stringify(value));
  }

  /**
   * Applies `change` to each chosen member, and stores its result unless that is undefined. Returns
   * how many members changed.
   */
  async #changeMembers(
    chosen: readonly Pick<Member, "role" | "name">[],
    change: (former: Member | undefined) => Member | undefined,
  ): Promise<number> {
    const changed = await this.#transact(() =>
      chosen.flatMap(({ role, name }) => {
        const sql = "SELECT json FROM members WHERE role = ? AND name = ?";
        const member = change(this.readRecords<Member>(sql, role, name).at(0));
        if (member)
          this.database.run(
            "REPLACE INTO members VALUES (?, ?, ?)",
            role,
            name,
            JSON.stringify(member),
          );
        return member ?? [];
      }),
    );
    for (const member of changed) this.events.emit("member", member);
    return changed.length;
  }

  #putFindings(findings: readonly FindingRecord[], numbers: ReplicatedChoices["numbers"]): void {
    const sql = `INSERT INTO findings VALUES (?6, ?1, ?2, ?3, ?4, ?5) ON CONFLICT (rule, id)
      DO UPDATE SET last_seen_at = ?3, cleared_at = ?4, json = ?5${numbers ? ", number = ?6" : ""}`;
    findings.forEach((finding, i) => {
      const { rule, id, lastSeenAt, clearedAt = null } = finding;
      this.database.run(
        sql,
        rule,
        id,
        lastSeenAt,
        clearedAt,
        JSON.stringify(finding),
        numbers?.[i] ?? null,
      );
    });
  }

  #addAlert(receivers: readonly string[], alert: Alert): void {
    const sql = "INSERT OR IGNORE INTO alerts VALUES (NULL, ?, ?, ?, ?)";
    for (const receiver of receivers)
      this.database.run(sql, receiver, alert.id, alert.time, JSON.stringify(alert));
  }
}
