import { join } from "node:path";
import { setImmediate as breathe } from "node:timers/promises";
import { UsageError } from "../../errors.js";
import { Database } from "../../link/database.js";
import type {
  Alert,
  FindingQuery,
  FindingRecord,
  Member,
  Page,
  PageQuery,
  RoundRecord,
  Search,
  Store,
  StoredRound,
} from "./store.js";

/** A record is kept as JSON, beside the columns that it is looked up by. */
const MIGRATIONS = [
  `CREATE TABLE settings (name TEXT PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE members (
     role TEXT NOT NULL,
     name TEXT NOT NULL,
     json TEXT NOT NULL,
     PRIMARY KEY (role, name)
   );
   CREATE TABLE rounds (
     number INTEGER PRIMARY KEY AUTOINCREMENT,
     rule TEXT NOT NULL,
     started_at INTEGER NOT NULL,
     json TEXT NOT NULL
   );
   CREATE INDEX rounds_of_rule ON rounds (rule);
   CREATE INDEX rounds_by_time ON rounds (started_at);
   CREATE TABLE findings (
     number INTEGER PRIMARY KEY,
     rule TEXT NOT NULL,
     id TEXT NOT NULL,
     last_seen_at INTEGER NOT NULL,
     cleared_at INTEGER,
     json TEXT NOT NULL,
     UNIQUE (rule, id)
   );
   CREATE INDEX findings_by_clearing ON findings (cleared_at)`,
  `CREATE TABLE alerts (
     number INTEGER PRIMARY KEY,
     receiver TEXT NOT NULL,
     id TEXT NOT NULL,
     time INTEGER NOT NULL,
     json TEXT NOT NULL,
     UNIQUE (receiver, id)
   );
   CREATE INDEX alerts_of_receiver ON alerts (receiver);
   CREATE INDEX alerts_by_time ON alerts (time)`,
];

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

export class SqliteStore implements Store {
  readonly #database: Database;

  constructor(folder: string) {
    this.#database = new Database(join(folder, "coordinator.db"), MIGRATIONS);
  }

  setting(name: string): Promise<unknown> {
    return inTurn(() => this.#records("SELECT json FROM settings WHERE name = ?", name).at(0));
  }

  async set(name: string, value: unknown): Promise<void> {
    await inTurn(() =>
      this.#database.run("REPLACE INTO settings VALUES (?, ?)", name, JSON.stringify(value)),
    );
  }

  members(): Promise<Member[]> {
    return inTurn(() => this.#records("SELECT json FROM members ORDER BY name"));
  }

  putMembers(members: readonly Member[]): Promise<void> {
    return this.#putEach("REPLACE INTO members VALUES (?, ?, ?)", members, ({ role, name }) => [
      role,
      name,
    ]);
  }

  addRound(round: RoundRecord): Promise<StoredRound> {
    return inTurn(() =>
      this.#database.transaction(() => {
        const sql = "INSERT INTO rounds VALUES (NULL, ?, ?, ?) RETURNING number";
        const [{ number }] = this.#database.all<Row>(
          sql,
          round.rule,
          round.startedAt,
          JSON.stringify(round),
        );
        return { id: number, ...round };
      }),
    );
  }

  rounds(query: PageQuery & { rule?: string }): Promise<Page<StoredRound>> {
    const { rule, limit } = query;
    const sql = `SELECT number, json FROM rounds
      WHERE ${rule === undefined ? "?1 IS NULL" : "rule = ?1"} AND number < ?2
      ORDER BY number DESC LIMIT ?3`;
    return inTurn(() => {
      const rows = this.#database.all<Row>(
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

  putFindings(findings: readonly FindingRecord[]): Promise<void> {
    const sql = `INSERT INTO findings VALUES (NULL, ?1, ?2, ?3, ?4, ?5)
      ON CONFLICT (rule, id) DO UPDATE SET last_seen_at = ?3, cleared_at = ?4, json = ?5`;
    return this.#putEach(sql, findings, ({ rule, id, lastSeenAt, clearedAt }) => [
      rule,
      id,
      lastSeenAt,
      clearedAt ?? null,
    ]);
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
      const rows = this.#database.all<Row>(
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
      this.#database.all<{ total: number }>(`SELECT count(*) AS total ${matching}`, ...values),
    );
    const sql = `SELECT json ${matching} ORDER BY ${ORDERS[sort]}, number LIMIT ?4 OFFSET ?5`;
    return { total, items: await inTurn(() => this.#records(sql, ...values, limit, offset)) };
  }

  countHolders(rule: string): Promise<{ monitors: number; findings: number }[]> {
    const sql = `SELECT json_array_length(json, '$.monitors') AS monitors, count(*) AS findings
      FROM findings WHERE cleared_at IS NULL AND rule = ? GROUP BY 1 ORDER BY 1`;
    return inTurn(() => this.#database.all(sql, rule));
  }

  async countFindings(): Promise<Map<string, number>> {
    const sql =
      "SELECT rule, count(*) AS count FROM findings WHERE cleared_at IS NULL GROUP BY rule";
    const rows = await inTurn(() => this.#database.all<{ rule: string; count: number }>(sql));
    return new Map(rows.map(({ rule, count }) => [rule, count]));
  }

  addAlert(receivers: readonly string[], alert: Alert): Promise<void> {
    const sql = "INSERT INTO alerts VALUES (NULL, ?, ?, ?, ?)";
    return this.#putEach(
      sql,
      receivers.map(() => alert),
      ({ id, time }, i) => [receivers[i], id, time],
    );
  }

  countAlerts(): Promise<{ receiver: string; alerts: number }[]> {
    return inTurn(() =>
      this.#database.all("SELECT receiver, count(*) AS alerts FROM alerts GROUP BY 1"),
    );
  }

  firstAlert(receiver: string): Promise<Alert | undefined> {
    const sql = "SELECT json FROM alerts WHERE receiver = ? ORDER BY number LIMIT 1";
    return inTurn(() => this.#records<Alert>(sql, receiver).at(0));
  }

  async removeAlert(receiver: string, id: string): Promise<void> {
    await inTurn(() =>
      this.#database.run("DELETE FROM alerts WHERE receiver = ? AND id = ?", receiver, id),
    );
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
        pruned = await inTurn(() => this.#database.run(sql, before, PRUNED_AT_ONCE));
      }
    }
  }

  close(): Promise<void> {
    return inTurn(() => this.#database.close());
  }

  #records<Item>(sql: string, ...values: (string | number)[]): Item[] {
    return this.#database.all<Row>(sql, ...values).map(({ json }) => JSON.parse(json) as Item);
  }

  /** The record's JSON is the last value of the statement. */
  #putEach<Item>(
    sql: string,
    items: readonly Item[],
    columnsOf: (item: Item, index: number) => (string | number | null)[],
  ): Promise<void> {
    return inTurn(() =>
      this.#database.transaction(() => {
        for (const [i, item] of items.entries())
          this.#database.run(sql, ...columnsOf(item, i), JSON.stringify(item));
      }),
    );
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
