// All that a coordinator keeps, in one SQLite file.
import { randomUUID } from "node:crypto";
import { EventEmitter } from "node:events";
import { join } from "node:path";
import { setImmediate as breathe } from "node:timers/promises";
import { UsageError } from "../../errors.js";
import { BOUNCERS_MAX } from "../../limits.js";
import { Database } from "../../link/database.js";
import { MIGRATIONS } from "./migrations.js";
import {
  type Alert,
  type Cursor,
  type FindingQuery,
  type FindingRecord,
  type Member,
  type Page,
  type PageQuery,
  type RoundRecord,
  type Search,
  type Store,
  type StoreEvents,
  type StoredRound,
  alertOf,
} from "./store.js";

export const STORE_FILE = "coordinator.db";

/** The plus keeps SQLite from using an index whose order is not that of the pages. */
const STATUSES = { active: "cleared_at IS NULL", cleared: "+cleared_at IS NOT NULL", all: "true" };

const ORDERS = {
  monitors: "json_array_length(json, '$.monitors') DESC",
  firstSeen: "json ->> 'firstSeenAt' DESC",
  roundsInARow: "json ->> 'roundsInARow' DESC",
  event: "json -> 'event'",
};

const PRUNED_AT_ONCE = 5000;

interface Row {
  readonly number: number;
  readonly json: string;
}

/** Where a copy is told what the original would have chosen. */
export interface Given {
  /** The findings' places in the order. */
  readonly numbers?: readonly number[];
  readonly alertId?: string;
}

export class SqliteStore implements Store {
  readonly events = new EventEmitter<StoreEvents>();
  protected readonly database: Database;
  /** The latest last. */
  readonly #cursors = new Map<string, Cursor>();

  constructor(folder: string, file = STORE_FILE) {
    this.database = new Database(join(folder, file), MIGRATIONS);
  }

  refresh(): Promise<void> {
    return Promise.resolve();
  }

  confirm(): Promise<void> {
    return Promise.resolve();
  }

  setting(name: string): Promise<unknown> {
    return inTurn(() => this.#setting(name));
  }

  async settings(prefix: string): Promise<Map<string, unknown>> {
    const sql = "SELECT name, json FROM settings WHERE name >= ?1 AND name < ?1 || char(0x10ffff)";
    const rows = await inTurn(() => this.database.all<{ name: string; json: string }>(sql, prefix));
    return new Map(rows.map(({ name, json }) => [name.slice(prefix.length), JSON.parse(json)]));
  }

  async set(settings: Readonly<Record<string, unknown>>): Promise<void> {
    const entries = Object.entries(settings);
    await this.#transact(() => entries.forEach(([name, value]) => this.#set(name, value)));
    for (const entry of entries) this.events.emit("setting", ...entry);
  }

  setOnce<T>(name: string, value: T): Promise<T> {
    return inTurn(() => {
      if (this.#setting(name) === undefined) this.#set(name, value);
      return this.#setting(name) as T;
    });
  }

  members(): Promise<Member[]> {
    return inTurn(() => this.#records("SELECT json FROM members ORDER BY name"));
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
    const sql = "REPLACE INTO rounds VALUES (?, ?, ?, ?) RETURNING number";
    const [{ number }] = await this.#transact(() =>
      this.database.all<Row>(sql, id ?? null, round.rule, round.startedAt, JSON.stringify(round)),
    );
    const stored = { id: number, ...round };
    this.events.emit("round", stored);
    return stored;
  }

  rounds(query: PageQuery & { rule?: string }): Promise<Page<StoredRound>> {
    const { rule, limit } = query;
    const sql = `SELECT number, json FROM rounds
      WHERE ${rule === undefined ? "?1 IS NULL" : "rule = ?1"} AND number < ?2
      ORDER BY number DESC LIMIT ?3`;
    return inTurn(() => {
      const rows = this.database.all<Row>(
        sql,
        rule ?? null,
        cursorOf(query) ?? Number.MAX_SAFE_INTEGER,
        limit + 1,
      );
      return pageOf(rows, limit, ({ number, json }) => ({
        id: number,
        ...(JSON.parse(json) as RoundRecord),
      }));
    });
  }

  findingsById(rule: string, ids: readonly string[]): Promise<FindingRecord[]> {
    const sql =
      "SELECT json FROM findings WHERE rule = ? AND id IN (SELECT value FROM json_each(?))";
    return inTurn(() => this.#records(sql, rule, JSON.stringify(ids)));
  }

  async putFindings(findings: readonly FindingRecord[], { numbers }: Given = {}): Promise<void> {
    await this.#transact(() => this.#putFindings(findings, numbers));
  }

  async putChanges(
    findings: readonly FindingRecord[],
    receivers: readonly string[],
    { numbers, alertId = randomUUID() }: Given = {},
  ): Promise<void> {
    await this.#transact(() => {
      this.#putFindings(findings, numbers);
      if (receivers.length > 0) this.#addAlert(receivers, alertOf(alertId, findings));
    });
    this.events.emit("changes", findings);
    this.events.emit("alert", receivers);
  }

  findings(query: FindingQuery): Promise<Page<FindingRecord>> {
    const {
      rule = null,
      status,
      limit,
      lastSeenAfter = 0,
      lastSeenBefore = Number.MAX_SAFE_INTEGER,
    } = query;
    const sql = `SELECT number, json FROM findings
      WHERE ${STATUSES[status]} AND (?1 IS NULL OR rule = ?1)
        AND last_seen_at < ?2 AND last_seen_at > ?5 AND number > ?3
      ORDER BY number LIMIT ?4`;
    return inTurn(() => {
      const rows = this.database.all<Row>(
        sql,
        rule,
        lastSeenBefore,
        cursorOf(query) ?? 0,
        limit + 1,
        lastSeenAfter,
      );
      return pageOf(rows, limit, ({ json }) => JSON.parse(json) as FindingRecord);
    });
  }

  async searchFindings({
    rule,
    text,
    sort,
    offset,
    limit,
  }: Search): Promise<{ items: FindingRecord[]; total: number }> {
    const matching = `FROM findings WHERE cleared_at IS NULL AND rule = ?1 AND (?2 = '' OR (
      instr(lower(json), ?3) AND EXISTS (
        SELECT 1 FROM json_each(findings.json, '$.event') WHERE instr(lower(atom), lower(?2))
        UNION ALL SELECT 1 FROM json_each(findings.json, '$.monitors') WHERE instr(lower(atom), lower(?2)))))`;
    // Looking in the whole record first spares parsing most of them.
    const values = [
      rule,
      text,
      JSON.stringify(text)
        .slice(1, -1)
        .replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
    ];
    const [{ total }] = await inTurn(() =>
      this.database.all<{ total: number }>(`SELECT count(*) AS total ${matching}`, ...values),
    );
    const sql = `SELECT json ${matching} ORDER BY ${ORDERS[sort]}, number LIMIT ?4 OFFSET ?5`;
    return { total, items: await inTurn(() => this.#records(sql, ...values, limit, offset)) };
  }

  countHolders(rule: string): Promise<{ monitors: number; findings: number }[]> {
    const sql = `SELECT json_array_length(json, '$.monitors') AS monitors, count(*) AS findings
      FROM findings WHERE cleared_at IS NULL AND rule = ? GROUP BY 1 ORDER BY 1`;
    return inTurn(() => this.database.all(sql, rule));
  }

  async countFindings(): Promise<Map<string, number>> {
    const sql =
      "SELECT rule, count(*) AS count FROM findings WHERE cleared_at IS NULL GROUP BY rule";
    const rows = await inTurn(() => this.database.all<{ rule: string; count: number }>(sql));
    return new Map(rows.map(({ rule, count }) => [rule, count]));
  }

  async addAlert(receivers: readonly string[], alert: Alert): Promise<void> {
    await this.#transact(() => this.#addAlert(receivers, alert));
    this.events.emit("alert", receivers);
  }

  countAlerts(): Promise<{ receiver: string; alerts: number }[]> {
    return inTurn(() =>
      this.database.all("SELECT receiver, count(*) AS alerts FROM alerts GROUP BY 1"),
    );
  }

  firstAlert(receiver: string): Promise<Alert | undefined> {
    const sql = "SELECT json FROM alerts WHERE receiver = ? ORDER BY number LIMIT 1";
    return inTurn(() => this.#records<Alert>(sql, receiver).at(0));
  }

  async removeAlert(receiver: string, { id }: Pick<Alert, "id" | "rule">): Promise<void> {
    await inTurn(() =>
      this.database.run("DELETE FROM alerts WHERE receiver = ? AND id = ?", receiver, id),
    );
  }

  /** All that wait, in order. */
  alerts(receiver: string): Promise<Alert[]> {
    const sql = "SELECT json FROM alerts WHERE receiver = ? ORDER BY number";
    return inTurn(() => this.#records<Alert>(sql, receiver));
  }

  cursor(bouncer: string): Cursor | undefined {
    return this.#cursors.get(bouncer);
  }

  /** Cursors are not worth a write to the disk. */
  putCursor(bouncer: string, cursor: Cursor): Promise<void> {
    const cursors = this.#cursors;
    cursors.delete(bouncer);
    cursors.set(bouncer, cursor);
    for (const oldest of cursors.keys()) if (cursors.size > BOUNCERS_MAX) cursors.delete(oldest);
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
        pruned = await inTurn(() => this.database.run(sql, before, PRUNED_AT_ONCE));
      }
    }
  }

  close(): Promise<void> {
    return inTurn(() => this.database.close());
  }

  #records<Item>(sql: string, ...values: (string | number)[]): Item[] {
    return this.database.all<Row>(sql, ...values).map(({ json }) => JSON.parse(json) as Item);
  }

  #transact<T>(work: () => T): Promise<T> {
    return inTurn(() => this.database.transaction(work));
  }

  #setting(name: string): unknown {
    return this.#records("SELECT json FROM settings WHERE name = ?", name).at(0);
  }

  #set(name: string, value: unknown): void {
    if (value === undefined) this.database.run("DELETE FROM settings WHERE name = ?", name);
    else this.database.run("REPLACE INTO settings VALUES (?, ?)", name, JSON.stringify(value));
  }

  /** Returns how many have changed. */
  async #changeMembers(
    chosen: readonly Pick<Member, "role" | "name">[],
    change: (former: Member | undefined) => Member | undefined,
  ): Promise<number> {
    const changed = await this.#transact(() =>
      chosen.flatMap(({ role, name }) => {
        const sql = "SELECT json FROM members WHERE role = ? AND name = ?";
        const member = change(this.#records<Member>(sql, role, name).at(0));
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

  #putFindings(findings: readonly FindingRecord[], numbers: Given["numbers"]): void {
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

/** SQLite blocks the thread, so sockets get a turn before each piece of its work. */
async function inTurn<T>(work: () => T): Promise<T> {
  await breathe();
  return work();
}

function cursorOf({ after }: PageQuery): number | undefined {
  if (after === undefined) return undefined;
  if (/^\d{1,15}$/.test(after)) return Number(after);
  throw new UsageError("`after` must be the `next` of the page before");
}

/** There is one row more than the limit if another page follows. */
function pageOf<Item>(rows: readonly Row[], limit: number, itemOf: (row: Row) => Item): Page<Item> {
  const next = rows.length > limit ? String(rows[limit - 1].number) : undefined;
  return { items: rows.slice(0, limit).map(itemOf), next };
}
