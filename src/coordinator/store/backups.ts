// Makes a backup of a running coordinator, and restores one into it. Both work in a folder inside
// the data folder, which is removed afterwards.
import { createReadStream, mkdirSync, openSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { InputError, WidespreadError } from "../../errors.js";
import { StorageError } from "../../platform/database.js";
import { Mutex } from "../../platform/mutex.js";
import { describeError, errorCode } from "../../platform/system-errors.js";
import { packBackup, save, unpackBackup } from "./backup-file.js";
import { mergeStores } from "./merge.js";
import { STORE_FILE } from "./queries.js";
import { SqliteStore } from "./sqlite.js";
import { RESTORED, type Store } from "./store.js";

export interface Restorable {
  readonly store: Store;
  /**
   * Only a cluster has this. If NATS has lost what this node has applied, it writes that back.
   * Returns whether it had to.
   */
  mend?(): Promise<boolean>;
}

export interface RestoreOutcome {
  /** Whether NATS had lost data, which this node's replica has brought back. */
  readonly mended: boolean;
  /** The monitors that are now enrolled, and the findings that are now active. */
  readonly monitors: number;
  readonly findings: number;
}

export class Backups {
  readonly #lock = new Mutex();
  readonly #folder: string;

  constructor(
    private readonly backend: Restorable,
    data: string,
  ) {
    this.#folder = join(data, "backup.tmp");
  }

  /** Returns the bytes of a backup. */
  create(): Promise<Readable> {
    return this.#inFolder(async (backup, database) => {
      await this.backend.store.copyTo(database);
      await packBackup(database, backup);
      // An open file can still be read after its folder has been removed.
      return createReadStream("", { fd: openSync(backup, "r") });
    });
  }

  /** Mends the cluster if it needs that, and then restores the backup if there is one. */
  restore(bytes?: AsyncIterable<Uint8Array>): Promise<RestoreOutcome> {
    const { store } = this.backend;
    return this.#inFolder(async (backup, database) => {
      if (bytes) {
        await save(bytes, backup);
        await unpackBackup(backup, database);
      }
      const source = bytes && this.#openSource();
      try {
        const mended = (await this.backend.mend?.()) ?? false;
        if (source) await this.#merge(source);

        const members = await store.members();
        const counts = [...(await store.countFindings()).values()];
        return {
          mended,
          monitors: members.filter((one) => one.role === "monitor" && !one.revokedAt).length,
          findings: counts.reduce((total, count) => total + count, 0),
        };
      } finally {
        await source?.close();
      }
    });
  }

  #openSource(): SqliteStore {
    try {
      return new SqliteStore(this.#folder);
    } catch (error) {
      throw new InputError(`the backup cannot be opened: ${describeError(error)}`, {
        cause: error,
      });
    }
  }

  async #merge(source: SqliteStore): Promise<void> {
    const { store } = this.backend;
    // The administrator's token and a cluster's id stay. An embedded coordinator's rules are in its
    // configuration file.
    const kept = ["token", "id", ...(this.backend.mend ? [] : ["policy"])];
    await store.confirm();
    await mergeStores(source, store, (name) => !kept.includes(name));
    await store.set({ [RESTORED]: Date.now() });
  }

  #inFolder<T>(work: (backup: string, database: string) => Promise<T>): Promise<T> {
    const folder = this.#folder;
    const remove = (): void => rmSync(folder, { recursive: true, force: true });
    return this.#lock.runExclusive(async () => {
      try {
        remove();
        mkdirSync(folder, { mode: 0o700 });
        return await work(join(folder, "backup"), join(folder, STORE_FILE));
      } catch (error) {
        if (error instanceof WidespreadError || errorCode(error) === undefined) throw error;
        throw new StorageError(`cannot use ${folder}: ${describeError(error)}`, { cause: error });
      } finally {
        remove();
      }
    });
  }
}
