// Records in a node's data folder which cluster it belongs to. If NATS has lost its streams, the
// node must not bootstrap a new cluster: its monitors would be rejected as unknown, and its replica
// may be the last copy of the state.
import { randomUUID } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { JetStreamApiCodes } from "@nats-io/jetstream";
import { WidespreadError } from "../errors.js";
import { type Nats, hasCode } from "./nats.js";
import type { ClusterStore } from "./store.js";

const pathIn = (folder: string): string => join(folder, "cluster.json");

export function rememberedId(folder: string): string | undefined {
  const path = pathIn(folder);
  return existsSync(path)
    ? (JSON.parse(readFileSync(path, "utf8")) as { id: string }).id
    : undefined;
}

/** Gives the cluster an id if it has none, and saves the id in the data folder. */
export async function adoptId(store: ClusterStore, folder: string): Promise<string> {
  const id = await store.setOnce("id", randomUUID());
  // Put the id in a subject too, so that `checkId` can see it without reading the log.
  await store.fleet.create(`id.${id}`, { type: "mark" });
  if (rememberedId(folder) !== id)
    writeFileSync(pathIn(folder), `${JSON.stringify({ version: 1, id })}\n`, { flush: true });
  return id;
}

/** Throws unless NATS still holds the streams of the cluster with this id. */
export async function checkId(nats: Nats, id: string): Promise<void> {
  try {
    if ((await nats.countOf("fleet", `id.${id}`)) > 0) return;
  } catch (error) {
    if (!hasCode(error, JetStreamApiCodes.StreamNotFound)) throw error;
  }
  throw new WidespreadError(
    "NATS lacks the streams of this node's cluster; see “If NATS loses its data” in docs/cluster.md",
  );
}
