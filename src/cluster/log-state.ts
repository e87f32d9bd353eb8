// A durable map in a replica, for what entries change besides the store's records: the lanes'
// fences, the tasks' outcomes and the bouncers' cursors.
import type { Database } from "../platform/database.js";

export class LogState<Value> {
  constructor(
    private readonly database: Database,
    private readonly prefix: string,
  ) {}

  get(key: string): Value | undefined {
    const sql = "SELECT json FROM log_state WHERE name = ?";
    const row = this.database.all<{ json: string }>(sql, this.prefix + key).at(0);
    return row && (JSON.parse(row.json) as Value);
  }

  set(key: string, value: Value): void {
    const sql = "REPLACE INTO log_state VALUES (?, ?)";
    this.database.run(sql, this.prefix + key, JSON.stringify(value));
  }

  delete(key: string): void {
    this.database.run("DELETE FROM log_state WHERE name = ?", this.prefix + key);
  }

  /** Returns the keys and values, the least recently set first. */
  entries(): [string, Value][] {
    const sql = `SELECT name, json FROM log_state
      WHERE name >= ?1 AND name < ?1 || char(0x10ffff) ORDER BY rowid`;
    return this.database
      .all<{ name: string; json: string }>(sql, this.prefix)
      .map(({ name, json }) => [name.slice(this.prefix.length), JSON.parse(json) as Value]);
  }
}
