// Chooses the keys for a round in this process, runs it on as many threads as its size warrants,
// and merges their results.
import { createHash, randomBytes } from "node:crypto";
import type { HashKey } from "../kernel/strings.js";
import { type Holdings, rankHoldings } from "../kernel/tally.js";
import { checkWhole } from "../platform/argument-checks.js";
import { deriveKeys } from "../protocol/keys.js";
import type { PlanOptions } from "../protocol/plan-options.js";
import { type RoundStats, joinStats } from "../protocol/stats.js";
import { type RoundJob, isParallelizable } from "./round-task.js";
import type { OnProgress } from "./work-cursor.js";
import type { WorkerPool } from "./worker-pool.js";

/** The options of a round that runs in one process. */
export interface LocalOptions extends PlanOptions {
  /** Makes the round repeatable, false positives and all. Without it, the hash key is random. */
  readonly seed?: number;
  /** The most threads to use. By default one for each core, up to eight. Small jobs use one. */
  readonly threads?: number;
}

/** The fewest sightings for each thread. Counting fewer takes no longer than starting a thread. */
const SIGHTINGS_PER_THREAD = 2 ** 18;

export interface LocalKeys {
  readonly secret: Uint8Array;
  readonly nonce: Uint8Array;
  readonly key: HashKey;
}

/** Chooses a round's keys. Call it before reading, so that events are hashed only once. */
export function chooseKeys(seed: number | undefined): LocalKeys {
  if (seed !== undefined) checkWhole("the seed", seed, 0);

  const bytes =
    seed === undefined ? randomBytes(32) : createHash("sha256").update(`${seed}`).digest();
  const [secret, nonce] = [bytes.subarray(0, 16), bytes.subarray(16)];
  return { secret, nonce, key: deriveKeys(secret, nonce).hashKey };
}

export async function runRound(
  pool: WorkerPool,
  job: RoundJob,
  onProgress?: OnProgress,
): Promise<{ holdings: Holdings; stats: RoundStats }> {
  const sightings = job.sets.reduce((total, set) => total + set.hashes.length, 0);
  const threads = isParallelizable(job.options) ? Math.floor(sightings / SIGHTINGS_PER_THREAD) : 1;

  const outputs = await pool.run("round", job, threads, onProgress);
  return {
    holdings: rankHoldings(outputs.flatMap((output) => output.holdings)),
    stats: joinStats(outputs.map((output) => output.stats)),
  };
}
