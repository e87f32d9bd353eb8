// Records in a node's data folder which cluster it belongs to. If NATS has lost its streams, the
// node must not bootstrap a new cluster: its monitors would be rejected as unknown, and its replica
// may be the last copy of the state.
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { JetStreamApiCodes } from "@nats-io/jetstream";
import { writeFileAtomically } from "../platform/atomic-file.js";
import { StorageError } from "../platform/database.js";
import { describeError, errorCode } from "../platform/system-errors.js";
import { type Nats, hasCode } from "./nats.js";
import type { ClusterStore } from "./store.js";

const VERSION = 1;

const pathIn = (folder: string): string => join(folder, "cluster.json");

/** Returns undefined if no node has joined a cluster from this folder. */
export function rememberedId(folder: string): string | undefined {
  const path = pathIn(folder);
  try {
    const { version, id } = JSON.parse(readFileSync(path, "utf8")) as Record<string, unknown>;
    if (typeof version === "number" && version > VERSION)
      throw new Error(`it was written by a later release (format ${version}); upgrade widespread`);
    if (version !== VERSION || typeof id !== "string" || !/^[\w-]+$/.test(id))
      throw new Error("it is damaged");
    return id;
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw new StorageError(`cannot read ${path}: ${describeError(error)}`, { cause: error });
  }
}

export function rememberId(folder: string, id: string): void {
  if (rememberedId(folder) === id) return;
  const path = pathIn(folder);
  try {
    writeFileAtomically(path, `${JSON.stringify({ version: VERSION, id })}\n`);
  } catch (error) {
    throw new StorageError(`cannot write ${path}: ${describeError(error)}`, { cause: error });
  }
}

/** Gives the cluster an id if it has none, and returns its id. */
export async function ensureId(
  store: ClusterStore,
  proposed: string = randomUUID(),
): Promise<string> {
  const id = await store.setOnce("id", proposed);
  // Put the id in a subject too, so that `hasId` can see it without reading the log.
  await store.fleet.create(`id.${id}`, { type: "mark" });
  return id;
}

/** Whether NATS holds the `fleet` stream of the cluster with this id. */
export async function hasId(nats: Nats, id: string): Promise<boolean> {
  try {
    return (await nats.countOf("fleet", `id.${id}`)) > 0;
  } catch (error) {
    if (hasCode(error, JetStreamApiCodes.StreamNotFound)) return false;
    throw error;
  }
}
