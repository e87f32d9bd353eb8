// A node remembers which cluster it is part of. If NATS has lost its streams, the node must not
// found a new one: its monitors would be turned away, and its copy may be the last.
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

/** Gives the cluster its id, if it has none, and remembers that. */
export async function adoptId(store: ClusterStore, folder: string): Promise<string> {
  const id = await store.setOnce("id", randomUUID());
  // In a subject, it can be seen without reading the ledger.
  await store.fleet.create(`id.${id}`, { type: "mark" });
  if (rememberedId(folder) !== id)
    writeFileSync(pathIn(folder), `${JSON.stringify({ version: 1, id })}\n`, { flush: true });
  return id;
}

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
