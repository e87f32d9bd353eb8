// Builds a node's replica anew from the streams, after writing back what the streams lack. The new
// replica grows in a folder of its own and replaces the old one in a single transaction, so reads
// are served meanwhile and a crash loses nothing.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { mergeRevocations, mergeStores } from "../coordinator/store/merge.js";
import { FRESH } from "./bootstrap.js";
import { ensureId, rememberId } from "./cluster-id.js";
import type { Nats } from "./nats.js";
import { REPLICA_FILE } from "./replica.js";
import { ClusterStore } from "./store.js";

/**
 * `refresh` writes back only revocations. `follow` writes back all that the streams lack. `mend`
 * also makes lost streams anew, and tells the other nodes to follow.
 */
export type RebuildKind = "refresh" | "follow" | "mend";

/** `nats` must be a connection of its own, since the node's refuses writes while it is not ready. */
export async function rebuildReplica(
  own: ClusterStore,
  nats: Nats,
  data: string,
  kind: RebuildKind,
): Promise<void> {
  const folder = join(data, "rebuild.tmp");
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  await own.stop();
  remove();
  try {
    const rebuilt = new ClusterStore(nats, folder);
    try {
      if (kind === "mend") for (const log of rebuilt.logs) await nats.ensureStream(log.kind);
      rebuilt.start();
      await rebuilt.catchUp();
      if (kind === "refresh") await mergeRevocations(own, rebuilt);
      else await writeBack(own, rebuilt, kind === "mend");
    } finally {
      await rebuilt.close();
    }
    await own.replaceWith(join(folder, REPLICA_FILE));
    if (own.clusterId !== undefined) rememberId(data, own.clusterId);
  } finally {
    remove();
  }
}

async function writeBack(
  own: ClusterStore,
  rebuilt: ClusterStore,
  isMender: boolean,
): Promise<void> {
  await rebuilt.setOnce("origin", (await own.setting("origin")) ?? FRESH);
  const id = await ensureId(rebuilt, own.clusterId);

  // A node with an empty folder may have begun a new cluster meanwhile, whose settings give way.
  // Otherwise the later write of each setting stays, also if it has removed the setting.
  const isRefounded = isMender && id !== own.clusterId;
  const isNewer = (name: string): boolean =>
    name !== "id" && (own.timeOfSetting(name) ?? 0) > (rebuilt.timeOfSetting(name) ?? -1);
  await mergeStores(own, rebuilt, (name) => isNewer(name) || (isRefounded && name !== "id"));

  const kept = await own.settings("");
  const removed = [...(await rebuilt.settings("")).keys()].filter(
    (name) => !kept.has(name) && own.timeOfSetting(name) !== undefined && isNewer(name),
  );
  await rebuilt.set(Object.fromEntries(removed.map((name) => [name, undefined])));
  await rebuilt.setOnce("founded", true);
  if (isMender) for (const one of new Set([id, own.clusterId ?? id])) await rebuilt.markMended(one);
}
