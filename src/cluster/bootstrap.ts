// Initializes a new cluster, either empty or by migrating the database of an embedded coordinator.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { hashCredential } from "../coordinator/sessions/member-registry.js";
import { STORE_FILE } from "../coordinator/store/queries.js";
import { SqliteStore } from "../coordinator/store/sqlite.js";
import { BATCH_FINDINGS, type FindingRecord, pagesOfFindings } from "../coordinator/store/store.js";
import { UsageError, WidespreadError } from "../errors.js";
import type { Log } from "../platform/log.js";
import { type ClusterStore, ROUND_OFFSET } from "./store.js";

/** The `origin` setting of a cluster that started empty. Otherwise it identifies the database. */
const FRESH = "fresh";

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
  // The database may be a replica of a lost cluster, whose bootstrap state must not carry over.
  const settings = [...(await from.settings(""))].filter(
    ([name]) => !["origin", "founded"].includes(name),
  );
  await to.set(Object.fromEntries(settings));
  const known = new Set((await to.members()).map(({ hash }) => hash));
  await writeInBatches(
    (await from.members()).filter(({ hash }) => !known.has(hash)),
    (member) => to.addMember(member),
  );

  const last = (await from.rounds({ limit: 1 })).items.at(0);
  await to.set({ [ROUND_OFFSET]: last?.id ?? 0 });
  let after: string | undefined;
  do {
    const { items, next } = await from.rounds({ limit: BATCH_FINDINGS, after });
    await writeInBatches(items, ({ id, ...round }) => to.addRound(round, id));
    after = next;
  } while (after !== undefined);

  for await (const findings of pagesOfFindings(from, { status: "all" })) {
    const byRule = new Map<string, FindingRecord[]>(findings.map(({ rule }) => [rule, []]));
    for (const finding of findings) byRule.get(finding.rule)?.push(finding);
    for (const own of byRule.values()) await to.putFindings(own);
  }
  for (const { receiver } of await from.countAlerts())
    for (const alert of await from.alerts(receiver)) await to.addAlert([receiver], alert);
}

const WRITES_AT_ONCE = 64;

async function writeInBatches<T>(items: T[], write: (item: T) => Promise<unknown>): Promise<void> {
  while (items.length > 0) await Promise.all(items.splice(0, WRITES_AT_ONCE).map(write));
}
