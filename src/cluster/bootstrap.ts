// Initializes a new cluster, either empty or by migrating the database of an embedded coordinator.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { hashCredential } from "../coordinator/sessions/member-registry.js";
import { mergeStores } from "../coordinator/store/merge.js";
import { STORE_FILE } from "../coordinator/store/queries.js";
import { SqliteStore } from "../coordinator/store/sqlite.js";
import { UsageError, WidespreadError } from "../errors.js";
import type { Log } from "../platform/log.js";
import type { ClusterStore } from "./store.js";

/** The `origin` setting of a cluster that started empty. Otherwise it identifies the database. */
export const FRESH = "fresh";

/**
 * Returns once the cluster is initialized, by this node or another. `initialSettings` are stored
 * only in a new cluster. It is safe to call again after any failure.
 */
export async function bootstrapCluster(
  store: ClusterStore,
  folder: string,
  initialSettings: Record<string, unknown>,
  log: Log,
): Promise<void> {
  const embedded = existsSync(join(folder, STORE_FILE)) ? new SqliteStore(folder) : undefined;
  try {
    const own = embedded
      ? hashCredential(JSON.stringify((await embedded.setting("secret")) ?? null))
      : FRESH;
    const origin = await store.setOnce("origin", own);
    if (embedded && origin !== own) {
      throw new UsageError(
        `${join(folder, STORE_FILE)} can be moved only into a new cluster, and this one has begun without it; ` +
          "give another --data folder, or another `name` under `nats`",
      );
    }
    if (await store.setting("founded")) return;
    if (origin !== own)
      throw new WidespreadError("another node is moving its data into the cluster");

    if (embedded) await migrate(embedded, store);
    for (const [name, value] of Object.entries(initialSettings)) await store.setOnce(name, value);
    await store.setOnce("founded", true);
    if (embedded)
      log.info(
        {},
        `moved ${STORE_FILE} into the cluster; it is no longer used, and may be deleted`,
      );
  } finally {
    await embedded?.close();
  }
}

async function migrate(from: SqliteStore, to: ClusterStore): Promise<void> {
  await mergeStores(from, to, () => true);
  // The database may be the replica of a node whose NATS has lost its data. The other nodes of that
  // cluster then follow.
  const formerId = (await from.setting("id")) as string | undefined;
  if (formerId !== undefined) await to.markMended(formerId);
}
