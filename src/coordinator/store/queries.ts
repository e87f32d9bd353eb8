// The reading half of the SQLite store. `SqliteStore` extends it with the writes.
import { join } from "node:path";
import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import { UsageError } from "../../errors.js";
import { Database } from "../../platform/database.js";
import { MIGRATIONS } from "./migrations.js";
import type {
  Alert,
  AlertQuery,
  FindingQuery,
  FindingRecord,
  Member,
  Page,
  PageQuery,
  RoundRecord,
  Search,
  StoredRound,
} from "./store.js";

export const STORE_FILE = "coordinator.db";

/** The unary plus stops SQLite from using the index on `cleared_at`, which is not in page order. */
const STATUSES = { active: "cleared_at IS NULL", cleared: "+cleared_at IS NOT NULL", all: "true" };

const ORDERS = {
  monitors: "json_array_length(json, '$.monitors') DESC",
  firstSeen: "json ->> 'firstSeenAt' DESC",
  roundsInARow: "json ->> 'roundsInARow' DESC",
  event: "json -> 'event'",
};

interface Row {
  readonly number: number;
  readonly json: string;
}

export class SqliteQueries {
  protected readonly database: Database;

  constructor(folder: string, file = STORE_FILE) {
    this.database = new Database(join(folder, file), MIGRATIONS);
  }

  setting(name: string): Promise<unknown> {
    return afterYielding(() => this.readSetting(name));
  }

  async settings(prefix: string): Promise<Map<string, unknown>> {
    const sql = "SELECT name, json FROM settings WHERE name >= ?1 AND name < ?1 || char(0x10ffff)";
    const rows = await afterYielding(() =>
      this.database.all<{ name: string; json: string }>(sql, prefix),
    );
    return new Map(rows.map(({ name, json }) => [name.slice(prefix.length), JSON.parse(json)]));
  }

  members(): Promise<Member[]> {
    return afterYielding(() => this.readRecords("SELECT json FROM members ORDER BY name"));
  }

  revocations(): Promise<Member[]> {
    return afterYielding(() => this.readRecords("SELECT json FROM revocations ORDER BY hash"));
  }

  rounds(query: PageQuery & { rule?: string }): Promise<Page<StoredRound>> {
    const { rule, limit } = query;
    const sql = `SELECT number, json FROM rounds
      WHERE ${rule === undefined ? "?1 IS NULL" : "rule = ?1"} AND number < ?2
      ORDER BY number DESC LIMIT ?3`;
    return afterYielding(() => {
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
    return afterYielding(() => this.readRecords(sql, rule, JSON.stringify(ids)));
  }

  findings(query: FindingQuery): Promise<Page<FindingRecord>> {
    const {
      rule = null,
      status,
      limit,
      clearedAfter = null,
      sources,
      lastSeenAfter = 0,
      lastSeenBefore = Number.MAX_SAFE_INTEGER,
    } = query;
    const sql = `SELECT number, json FROM findings
      WHERE ${STATUSES[status]} AND (?1 IS NULL OR rule = ?1)
        AND last_seen_at < ?2 AND last_seen_at > ?5 AND number > ?3
        AND (?6 IS NULL OR +cleared_at > ?6)
        AND (?7 IS NULL OR instr(json, ?8)
          AND json ->> '$.event.src_ip' IN (SELECT value FROM json_each(?7)))
      ORDER BY number LIMIT ?4`;
    return afterYielding(() => {
      const rows = this.database.all<Row>(
        sql,
        rule,
        lastSeenBefore,
        cursorOf(query) ?? 0,
        limit + 1,
        lastSeenAfter,
        clearedAfter,
        sources ? JSON.stringify(sources) : null,
        // Looking for one source in the raw JSON first avoids parsing most records.
        sources?.length === 1 ? JSON.stringify(sources[0]) : "src_ip",
      );
      return pageOf(rows, limit, ({ json }) => JSON.parse(json) as FindingRecord);
    });
  }

  oldestActiveTime(rule: string): Promise<number | undefined> {
    const sql =
      "SELECT min(last_seen_at) AS time FROM findings WHERE cleared_at IS NULL AND +rule = ?";
    return this.#readTime(sql, rule);
  }

  /** The unary plus makes SQLite use the index on `cleared_at`, and so skip the old findings. */
  latestFindingTime(rule: string, after: number): Promise<number | undefined> {
    const sql = `SELECT max(time) AS time FROM (
      SELECT last_seen_at AS time FROM findings
        WHERE cleared_at IS NULL AND last_seen_at > ?2 AND +rule = ?1
      UNION ALL SELECT cleared_at FROM findings WHERE cleared_at > ?2 AND +rule = ?1)`;
    return this.#readTime(sql, rule, after);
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
    // The query first looks for the text in the raw JSON (?3), which avoids parsing most records.
    const values = [
      rule,
      text,
      JSON.stringify(text)
        .slice(1, -1)
        .replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
    ];
    const [{ total }] = await afterYielding(() =>
      this.database.all<{ total: number }>(`SELECT count(*) AS total ${matching}`, ...values),
    );
    const sql = `SELECT json ${matching} ORDER BY ${ORDERS[sort]}, number LIMIT ?4 OFFSET ?5`;
    return {
      total,
      items: await afterYielding(() => this.readRecords(sql, ...values, limit, offset)),
    };
  }

  countHolders(rule: string): Promise<{ monitors: number; findings: number }[]> {
    const sql = `SELECT json_array_length(json, '$.monitors') AS monitors, count(*) AS findings
      FROM findings WHERE cleared_at IS NULL AND rule = ? GROUP BY 1 ORDER BY 1`;
    return afterYielding(() => this.database.all(sql, rule));
  }

  async countFindings(): Promise<Map<string, number>> {
    const sql =
      "SELECT rule, count(*) AS count FROM findings WHERE cleared_at IS NULL GROUP BY rule";
    const rows = await afterYielding(() => this.database.all<{ rule: string; count: number }>(sql));
    return new Map(rows.map(({ rule, count }) => [rule, count]));
  }

  countAlerts(): Promise<{ receiver: string; alerts: number }[]> {
    return afterYielding(() =>
      this.database.all("SELECT receiver, count(*) AS alerts FROM alerts GROUP BY 1"),
    );
  }

  queued(receiver: string, query: AlertQuery): Promise<Page<Alert>> {
    const { limit, since = 0 } = query;
    const sql = `SELECT number, json FROM alerts
      WHERE receiver = ? AND +time >= ? AND number > ? ORDER BY number LIMIT ?`;
    return afterYielding(() => {
      const rows = this.database.all<Row>(sql, receiver, since, cursorOf(query) ?? 0, limit + 1);
      return pageOf(rows, limit, ({ json }) => JSON.parse(json) as Alert);
    });
  }

  async firstAlert(receiver: string): Promise<Alert | undefined> {
    return (await this.queued(receiver, { limit: 1 })).items.at(0);
  }

  /** Returns all of a receiver's queued alerts, the oldest first. */
  alerts(receiver: string): Promise<Alert[]> {
    const sql = "SELECT json FROM alerts WHERE receiver = ? ORDER BY number";
    return afterYielding(() => this.readRecords<Alert>(sql, receiver));
  }

  async copyTo(path: string): Promise<void> {
    await afterYielding(() => this.database.run("VACUUM INTO ?", path));
  }

  close(): Promise<void> {
    return afterYielding(() => this.database.close());
  }

  protected readRecords<Item>(sql: string, ...values: (string | number)[]): Item[] {
    return this.database.all<Row>(sql, ...values).map(({ json }) => JSON.parse(json) as Item);
  }

  protected readSetting(name: string): unknown {
    return this.readRecords("SELECT json FROM settings WHERE name = ?", name).at(0);
  }

  async #readTime(sql: string, ...values: (string | number)[]): Promise<number | undefined> {
    const [{ time }] = await afterYielding(() =>
      this.database.all<{ time: number | null }>(sql, ...values),
    );
    return time ?? undefined;
  }
}

/**
 * Runs `work` after a turn of the event loop. SQLite blocks the thread, so sockets are served
 * first.
 */
export async function afterYielding<T>(work: () => T): Promise<T> {
  await yieldToEventLoop();
  return work();
}

function cursorOf({ after }: PageQuery): number | undefined {
  if (after === undefined) return undefined;
  if (/^\d{1,15}$/.test(after)) return Number(after);
  throw new UsageError("`after` must be the `next` of the page before");
}

/**
 * Makes a page from a query for `limit + 1` rows. The extra row shows that another page follows.
 */
function pageOf<Item>(rows: readonly Row[], limit: number, itemOf: (row: Row) => Item): Page<Item> {
  const next = rows.length > limit ? String(rows[limit - 1].number) : undefined;
  return { items: rows.slice(0, limit).map(itemOf), next };
}
