// The task that each thread runs to count its part of a round.
//
// The thread acts as the coordinator and as every monitor, and passes real messages between them.
// All threads see the same census and so make the same plan. Each then counts the shards it claims.
import type { EventSet } from "../events/event-set.js";
import { joinStrings } from "../kernel/strings.js";
import { type Holdings, tallyNames } from "../kernel/tally.js";
import { RoundCoordinator } from "../protocol/coordinator.js";
import { kindOf } from "../protocol/frames.js";
import { RoundMonitor } from "../protocol/monitor.js";
import type { PlanOptions } from "../protocol/plan-options.js";
import { isDense } from "../protocol/plan.js";
import type { ShardSource } from "../protocol/shard-queue.js";
import type { RoundStats } from "../protocol/stats.js";
import type { WorkCursor } from "./work-cursor.js";

export interface RoundJob {
  /** Each monitor's set, by slot. They must be hashed with the key from `secret` and `nonce`. */
  readonly sets: readonly EventSet[];
  readonly secret: Uint8Array;
  readonly nonce: Uint8Array;
  readonly definition: string;
  readonly options: PlanOptions;
}

export interface RoundTaskOutput {
  readonly holdings: readonly Holdings[];
  readonly stats: RoundStats;
}

/** A monitor of a dense scheme needs every shard's reply, so one thread has to see them all. */
export function isParallelizable({ scheme = "sieve" }: PlanOptions): boolean {
  return !isDense(scheme);
}

export function roundTask(job: RoundJob, cursor: WorkCursor): RoundTaskOutput {
  const { stats, coordinator, monitors } = runRoundInThread(
    job,
    isParallelizable(job.options) ? claimFrom(cursor) : undefined,
  );
  return {
    stats,
    holdings: stats.exact ? coordinator.holdings() : [mergeBlindAnswers(monitors, job.sets[0])],
  };
}

/** Runs a round on the calling thread, for the shards that `source` hands out, or else for all. */
export function runRoundInThread(
  { sets, secret, nonce, definition, options }: RoundJob,
  source?: ShardSource,
): { stats: RoundStats; coordinator: RoundCoordinator; monitors: RoundMonitor[] } {
  const names = sets.map((_, slot) => String(slot));
  const coordinator = new RoundCoordinator({
    ...options,
    monitors: names,
    secret,
    nonce,
    definition,
    source,
  });
  const monitors = sets.map((set) => new RoundMonitor({ secret, definition, freeze: () => set }));

  exchange(coordinator, monitors);

  const stats = coordinator.stats();
  const missing = coordinator.missing().at(0);
  if (missing) throw missing.reason;
  if (!stats) throw new Error("a round in which nobody is missing has no plan");
  return { stats, coordinator, monitors };
}

function claimFrom(cursor: WorkCursor): ShardSource {
  let finished = 0;
  return {
    claim(shards) {
      cursor.addProgress(finished, shards);
      finished = 1;
      return cursor.claim();
    },
  };
}

/** Carries messages both ways until the coordinator is done. */
function exchange(coordinator: RoundCoordinator, monitors: readonly RoundMonitor[]): void {
  for (let due = coordinator.start(); due.length > 0;) {
    due = due.flatMap(({ to, message }) => {
      // Skip the closing frame: a monitor that has seen only this thread's shards would reject it.
      if (kindOf(message) === "close") return [];
      return monitors[Number(to)].receive(message).flatMap((sent) => coordinator.receive(to, sent));
    });
  }
}

/** Merges the monitors' answers. After a blind round, only they know which events passed. */
function mergeBlindAnswers(monitors: readonly RoundMonitor[], { key }: EventSet): Holdings {
  const answers = monitors.map((monitor) => joinStrings(monitor.passed()));
  const { events, holders } = tallyNames(answers, [...answers.keys()], 1, key);
  return { events, holders };
}
