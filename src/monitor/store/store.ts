// What a monitor keeps across a restart. Windows and read positions change in one transaction.
import { join } from "node:path";
import type { EventWindow, Sightings } from "../../events/window.js";
import { contentOf } from "../../kernel/strings.js";
import { Database } from "../../platform/database.js";

const MIGRATIONS = [
  `CREATE TABLE settings (name TEXT PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE watches (id TEXT PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE batches (
     number INTEGER PRIMARY KEY,
     watch TEXT NOT NULL,
     kind TEXT NOT NULL,
     count INTEGER NOT NULL,
     times BLOB NOT NULL,  -- 64-bit floats, little-endian
     ends BLOB NOT NULL,   -- where each event ends: 32 bits, little-endian
     events BLOB NOT NULL
   );
   CREATE INDEX batches_of_watch ON batches (watch, kind, count)`,
];

/** A window is a log of batches. It is rewritten when it has this many entries too many. */
const SLACK_ENTRIES = 4096;

/** Rounds from the time `from` on have banned for `forMs`. */
export interface BanLength {
  readonly from: number;
  readonly forMs: number;
}

export interface Standing {
  readonly banLengths?: readonly BanLength[];
  readonly windowMs: number;
  readonly lostUpTo?: number;
  /** By the source, and the way in which it is read. */
  readonly positions: Partial<Record<string, unknown>>;
}

/** All that is kept of one rule. */
export interface Memory {
  readonly standing: Standing;
  readonly sightings: Iterable<Sightings>;
  readonly findings: Iterable<Sightings>;
  readonly accused: Iterable<Sightings>;
}

type Kind = "sightings" | "findings" | "accused";

export class MonitorStore {
  readonly #database: Database;

  constructor(folder: string) {
    this.#database = new Database(join(folder, "monitor.db"), MIGRATIONS);
  }

  setting(name: string): unknown {
    return this.#json("SELECT json FROM settings WHERE name = ?", name);
  }

  set(name: string, value: unknown): void {
    this.#database.run("REPLACE INTO settings VALUES (?, ?)", name, JSON.stringify(value));
  }

  recall(watch: string): Memory | undefined {
    const standing = this.#json("SELECT json FROM watches WHERE id = ?", watch) as
      Standing | undefined;
    return (
      standing && {
        standing,
        sightings: this.#read(watch, "sightings"),
        accused: this.#read(watch, "accused"),
        findings: this.#read(watch, "findings"),
      }
    );
  }

  /** Stores what has changed in `sightings`, and all of the others, where they are given. */
  save(watch: string, standing: Standing, windows: Partial<Record<Kind, EventWindow>>): void {
    const { sightings, findings, accused } = windows;
    this.#database.transaction(() => {
      this.#database.run("REPLACE INTO watches VALUES (?, ?)", watch, JSON.stringify(standing));
      if (findings) this.#write(watch, "findings", findings, "all");
      if (accused) this.#write(watch, "accused", accused, "all");
      if (!sightings) return;

      const [{ entries }] = this.#database.all<{ entries: number }>(
        "SELECT total(count) AS entries FROM batches WHERE watch = ? AND kind = 'sightings'",
        watch,
      );
      this.#write(
        watch,
        "sightings",
        sightings,
        entries > 2 * sightings.size + SLACK_ENTRIES ? "all" : "changed",
      );
    });
    sightings?.markSaved();
  }

  /** Forgets the rules that are gone. */
  keepOnly(watches: readonly string[]): void {
    this.#database.transaction(() => {
      const kept = JSON.stringify(watches);
      this.#database.run(
        "DELETE FROM watches WHERE id NOT IN (SELECT value FROM json_each(?))",
        kept,
      );
      this.#database.run("DELETE FROM batches WHERE watch NOT IN (SELECT id FROM watches)");
    });
  }

  close(): void {
    this.#database.close();
  }

  #json(sql: string, name: string): unknown {
    const row = this.#database.all<{ json: string }>(sql, name).at(0);
    return row && JSON.parse(row.json);
  }

  #write(watch: string, kind: Kind, window: EventWindow, which: "changed" | "all"): void {
    if (which === "all")
      this.#database.run("DELETE FROM batches WHERE watch = ? AND kind = ?", watch, kind);
    for (const { events, times } of window.batches(which)) {
      const ends = events.offsets.subarray(1).map((end) => end - events.offsets[0]);
      const values = [
        watch,
        kind,
        times.length,
        bytesOf(times),
        bytesOf(ends),
        bytesOf(contentOf(events)),
      ];
      this.#database.run("INSERT INTO batches VALUES (NULL, ?, ?, ?, ?, ?, ?)", ...values);
    }
  }

  *#read(watch: string, kind: Kind): Generator<Sightings> {
    const numbers = this.#database.all<{ number: number }>(
      "SELECT number FROM batches WHERE watch = ? AND kind = ?",
      watch,
      kind,
    );
    for (const { number } of numbers) {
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
}

function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Buffer {
  return Buffer.from(buffer, byteOffset, byteLength);
}
