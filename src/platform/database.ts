// Opens, migrates and queries the SQLite file of a coordinator or a monitor, and turns every
// failure into a StorageError. No other file uses the SQLite library directly.
import { closeSync, mkdirSync, openSync } from "node:fs";
import { dirname } from "node:path";
import type * as Sqlite from "@photostructure/sqlite";
import { WidespreadError } from "../errors.js";
import { requireFromPackage } from "./package-files.js";
import { describeError, errorCode } from "./system-errors.js";

/** The database cannot be used, as on a full disk. The failed transaction has changed nothing. */
export class StorageError extends WidespreadError {
  override name = "StorageError";
}

type Value = string | number | Uint8Array | null;

/** A process that has just been killed may take a moment to let go of its lock. */
const LOCK_WAIT_MS = 1000;

const SQLITE_BUSY = 5;
const SQLITE_LOCKED = 6;
const SQLITE_IOERR = 10;
const SQLITE_FULL = 13;

export class Database {
  readonly #connection: Sqlite.DatabaseSyncInstance;
  readonly #statements = new Map<string, Sqlite.StatementSyncInstance>();

  /** Migration n takes the file from version n to n + 1. The file is locked until it is closed. */
  constructor(
    readonly path: string,
    migrations: readonly string[],
  ) {
    const { DatabaseSync } = requireFromPackage("@photostructure/sqlite") as typeof Sqlite;
    this.#connection = this.#withStorageErrors(() => {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      createPrivately(path);
      return new DatabaseSync(path, { timeout: LOCK_WAIT_MS });
    });
    try {
      this.#withStorageErrors(() =>
        this.#connection.exec(`PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;
          PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16777216`),
      );
      this.#migrate(migrations);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Runs a statement, and returns how many rows it changed. */
  run(sql: string, ...values: Value[]): number {
    return this.#withStorageErrors(() => this.#prepare(sql).run(...values).changes);
  }

  /**
   * Runs a query. Make changes with `run` instead: the library gives no result code with a failure
   * here, so a full disk would not be recognised.
   */
  all<Row>(sql: string, ...values: Value[]): Row[] {
    return this.#withStorageErrors(() => this.#prepare(sql).all(...values) as Row[]);
  }

  /** Runs `work` in a transaction, which is rolled back if `work` throws. */
  transaction<T>(work: () => T): T {
    this.run("BEGIN IMMEDIATE");
    try {
      const result = work();
      this.run("COMMIT");
      return result;
    } catch (error) {
      if (this.#connection.isTransaction) this.run("ROLLBACK");
      throw error;
    }
  }

  close(): void {
    // SQLite keeps its lock until the last prepared statement is freed, and the library leaves that
    // to the garbage collector. Leaving exclusive mode and then reading releases the lock now.
    try {
      this.#connection.exec(`PRAGMA journal_mode = DELETE; PRAGMA locking_mode = NORMAL;
        SELECT 1 FROM sqlite_schema`);
    } catch {
      // The disk is full. The write-ahead log stays, and SQLite replays it at the next start.
    }
    this.#connection.close();
  }

  #migrate(migrations: readonly string[]): void {
    this.transaction(() => {
      const [{ user_version: version }] = this.all<{ user_version: number }>("PRAGMA user_version");
      if (version > migrations.length) {
        throw new StorageError(
          `${this.path} was written by a later release (format ${version}); upgrade widespread`,
        );
      }
      migrations.slice(version).forEach((sql, i) => {
        this.#withStorageErrors(() =>
          this.#connection.exec(`${sql}; PRAGMA user_version = ${version + i + 1}`),
        );
      });
    });
  }

  #prepare(sql: string): Sqlite.StatementSyncInstance {
    const statement = this.#statements.get(sql) ?? this.#connection.prepare(sql);
    this.#statements.set(sql, statement);
    return statement;
  }

  #withStorageErrors<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw new StorageError(describeFailure(this.path, error), { cause: error });
    }
  }
}

function describeFailure(path: string, error: unknown): string {
  const code = resultCodeOf(error);
  if (code === SQLITE_BUSY || code === SQLITE_LOCKED)
    return `${path} is in use by another process; give each its own --data folder`;

  const mayBeFull = code === SQLITE_FULL || code === SQLITE_IOERR || errorCode(error) === "ENOSPC";
  return `cannot use ${path}: ${describeError(error)}${mayBeFull ? "; make room on its disk" : ""}`;
}

/** SQLite's primary result code, which is the low byte of the extended one. */
function resultCodeOf(error: unknown): number | undefined {
  const { errcode } = error as { errcode?: number };
  return errcode === undefined ? undefined : errcode & 0xff;
}

/**
 * Creates the file so that only its owner can read it, because it holds secrets. An existing file
 * must not be opened here: closing any descriptor of it would drop this process's POSIX lock.
 */
function createPrivately(path: string): void {
  try {
    closeSync(openSync(path, "wx", 0o600));
  } catch (error) {
    if (errorCode(error) !== "EEXIST") throw error;
  }
}
