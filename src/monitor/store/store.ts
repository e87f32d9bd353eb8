// What a monitor keeps across a restart, in the SQLite file `monitor.db`.
//
// The daemon saves once a second, in one transaction, so the windows always agree with the read
// positions: after a crash, no line is lost and none is counted twice. Only changes are written.
import { join } from "node:path";
import type { EventWindow, Sightings } from "../../events/window.js";
import { contentOf } from "../../kernel/strings.js";
import { Database } from "../../platform/database.js";
import { MIGRATIONS } from "./migrations.js";

export const STORE_FILE = "monitor.db";

/** A window's log is rewritten when it has this many entries more than twice the window's size. */
const SLACK_ENTRIES = 4096;

/** Rounds from the time `from` on have banned for `forMs`. */
export interface BanLength {
  readonly from: number;
  readonly forMs: number;
}

/** What is stored of a rule beside its windows. */
export interface RuleRecord {
  readonly windowMs: number;
  /** The latest time of an event that a full window has given up. */
  readonly lostUpTo?: number;
  readonly banLengths?: readonly BanLength[];
  /** It is there if the rule has kept a log of hits, and says up to when that may lack some. */
  readonly hitLog?: { readonly incompleteUpTo?: number };
}

/** How far some rules have read a source. */
export interface ReadingRecord {
  readonly source: string;
  readonly rules: readonly string[];
  readonly position: unknown;
}

export type WindowKind = "sightings" | "findings" | "blocked" | "firstFound";

export class MonitorStore {
  readonly #database: Database;
  #afterCommit: (() => void)[] = [];
  /** How many entries each window's log has, by its kind and rule. Unknown counts are looked up. */
  readonly #logEntries = new Map<string, number>();
  /** The stored positions as JSON, by the JSON of their source and rules. */
  #savedReadings: Map<string, string> | undefined;
  /** How many rows of evidence have been written since their number was last limited. */
  #evidenceWrites = Infinity;

  constructor(folder: string) {
    this.#database = new Database(join(folder, STORE_FILE), MIGRATIONS);
  }

  /** Every change is made inside this. If it throws, nothing has been stored. */
  transaction(work: () => void): void {
    this.#afterCommit = [];
    this.#database.transaction(work);
    for (const callback of this.#afterCommit.splice(0)) callback();
  }

  /** Calls back if the running transaction succeeds. That is when to mark something as saved. */
  afterCommit(callback: () => void): void {
    this.#afterCommit.push(callback);
  }

  setting(name: string): unknown {
    return this.#json("SELECT json FROM settings WHERE name = ?", name);
  }

  setSetting(name: string, value: unknown): void {
    this.#database.run("REPLACE INTO settings VALUES (?, ?)", name, JSON.stringify(value));
  }

  rule(id: string): RuleRecord | undefined {
    return this.#json("SELECT json FROM rules WHERE id = ?", id) as RuleRecord | undefined;
  }

  saveRule(id: string, record: RuleRecord): void {
    this.#database.run("REPLACE INTO rules VALUES (?, ?)", id, JSON.stringify(record));
  }

  /** Deletes all other rules, with their windows. */
  keepOnlyRules(ids: readonly string[]): void {
    const sql = "DELETE FROM rules WHERE id NOT IN (SELECT value FROM json_each(?))";
    this.#database.run(sql, JSON.stringify(ids));
    for (const table of ["batches", "hit_pages", "login_facts"])
      this.#database.run(`DELETE FROM ${table} WHERE rule NOT IN (SELECT id FROM rules)`);
    this.#logEntries.clear();
  }

  /** An event may come several times, and then its latest time holds. */
  *window(rule: string, kind: WindowKind): Generator<Sightings> {
    const sql = "SELECT number FROM batches WHERE rule = ? AND kind = ?";
    for (const { number } of this.#database.all<{ number: number }>(sql, rule, kind)) {
      const [{ times, ends, events }] = this.#database.all<Record<string, Uint8Array>>(
        "SELECT times, ends, events FROM batches WHERE number = ?",
        number,
      );
      const offsets = new Uint32Array(ends.length / 4 + 1);
      bytesOf(offsets).set(ends, 4);
      yield {
        events: { bytes: events, offsets },
        times: new Float64Array(new Uint8Array(times).buffer),
      };
    }
  }

  /** Replaces a stored window. */
  saveWindow(rule: string, kind: WindowKind, window: EventWindow): void {
    this.#database.run("DELETE FROM batches WHERE rule = ? AND kind = ?", rule, kind);
    this.#append(rule, kind, window, "all", 0);
  }

  /** Adds what has changed in a window to its log. Events that have left it may be read back. */
  saveWindowChanges(rule: string, kind: WindowKind, window: EventWindow): void {
    const entries = this.#logEntries.get(`${kind} ${rule}`) ?? this.#countEntries(rule, kind);
    if (entries > 2 * window.size + SLACK_ENTRIES) this.saveWindow(rule, kind, window);
    else this.#append(rule, kind, window, "changed", entries);
  }

  /** The pages of a rule's log of hits, the oldest first. */
  hitPages(rule: string): { number: number; bytes: Uint8Array }[] {
    const sql = "SELECT number, bytes FROM hit_pages WHERE rule = ? ORDER BY number";
    return this.#database.all(sql, rule);
  }

  saveHitPage(rule: string, number: number, bytes: Uint8Array): void {
    this.#database.run("REPLACE INTO hit_pages VALUES (?, ?, ?)", rule, number, bytesOf(bytes));
  }

  deleteHitPagesBefore(rule: string, number: number): void {
    this.#database.run("DELETE FROM hit_pages WHERE rule = ? AND number < ?", rule, number);
  }

  loginFacts(rule: string): unknown {
    return this.#json("SELECT json FROM login_facts WHERE rule = ?", rule);
  }

  saveLoginFacts(rule: string, facts: unknown): void {
    this.#database.run("REPLACE INTO login_facts VALUES (?, ?)", rule, JSON.stringify(facts));
  }

  evidence(address: string): string[] {
    return (this.#json("SELECT json FROM evidence WHERE address = ?", address) ?? []) as string[];
  }

  saveEvidence(address: string, lines: readonly string[]): void {
    this.#database.run("REPLACE INTO evidence VALUES (NULL, ?, ?)", address, JSON.stringify(lines));
    this.#evidenceWrites++;
  }

  /** Keeps the lines of the addresses that were written last. It counts them only now and then. */
  limitEvidence(addresses: number): void {
    if (this.#evidenceWrites < addresses / 10) return;

    const newest = "SELECT number FROM evidence ORDER BY number DESC LIMIT 1 OFFSET ?";
    this.#database.run(
      `DELETE FROM evidence WHERE number <= (${newest})`,
      Math.floor(0.9 * addresses),
    );
    this.afterCommit(() => (this.#evidenceWrites = 0));
  }

  readings(): ReadingRecord[] {
    return this.#database.all<Record<string, string>>("SELECT * FROM readings").map((row) => ({
      source: row.source,
      rules: JSON.parse(row.rules) as string[],
      position: JSON.parse(row.position) as unknown,
    }));
  }

  /** Replaces all stored readings, and writes only those that differ. */
  saveReadings(readings: readonly ReadingRecord[]): void {
    const saved = this.#savedReadings ?? positionsByKey(this.readings());
    const current = positionsByKey(readings);
    const columnsOf = (key: string): string[] => JSON.parse(key) as string[];

    for (const key of saved.keys()) {
      if (!current.has(key))
        this.#database.run(
          "DELETE FROM readings WHERE source = ? AND rules = ?",
          ...columnsOf(key),
        );
    }
    for (const [key, position] of current) {
      if (position !== saved.get(key))
        this.#database.run("REPLACE INTO readings VALUES (?, ?, ?)", ...columnsOf(key), position);
    }
    this.afterCommit(() => (this.#savedReadings = current));
  }

  close(): void {
    this.#database.close();
  }

  #json(sql: string, name: string): unknown {
    const row = this.#database.all<{ json: string }>(sql, name).at(0);
    return row && JSON.parse(row.json);
  }

  #countEntries(rule: string, kind: WindowKind): number {
    const sql = "SELECT total(count) AS entries FROM batches WHERE rule = ? AND kind = ?";
    return this.#database.all<{ entries: number }>(sql, rule, kind)[0].entries;
  }

  #append(
    rule: string,
    kind: WindowKind,
    window: EventWindow,
    which: "changed" | "all",
    entriesBefore: number,
  ): void {
    let entries = entriesBefore;
    for (const { events, times } of window.batches(which)) {
      const ends = events.offsets.subarray(1).map((end) => end - events.offsets[0]);
      const blobs = [times, ends, contentOf(events)].map(bytesOf);
      const sql = "INSERT INTO batches VALUES (NULL, ?, ?, ?, ?, ?, ?)";
      this.#database.run(sql, rule, kind, times.length, ...blobs);
      entries += times.length;
    }

    this.afterCommit(() => {
      window.markSaved();
      this.#logEntries.set(`${kind} ${rule}`, entries);
    });
  }
}

function positionsByKey(readings: readonly ReadingRecord[]): Map<string, string> {
  return new Map(
    readings
      .filter(({ position }) => position !== undefined)
      .map(({ source, rules, position }) => [
        JSON.stringify([source, JSON.stringify(rules)]),
        JSON.stringify(position),
      ]),
  );
}

function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Buffer {
  return Buffer.from(buffer, byteOffset, byteLength);
}
