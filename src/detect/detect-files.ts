// Reads each monitor's files and runs one round on them, for `widespread detect`.
import { InputError, UsageError } from "../errors.js";
import { definitionOf } from "../ingest/select/selection.js";
import type { Holdings } from "../kernel/tally.js";
import { MONITORS_MAX } from "../limits.js";
import { checkPlanOptions } from "../protocol/plan-options.js";
import type { RoundStats } from "../protocol/stats.js";
import type { Source } from "./find-sources.js";
import { type LocalOptions, chooseKeys, runRound } from "./local-round.js";
import { type Input, checkFields, readSources } from "./read-sources.js";
import type { InputOptions } from "./read-task.js";
import type { OnProgress } from "./work-cursor.js";
import { WorkerPool } from "./worker-pool.js";

/** Callbacks that report the progress of `detectInFiles`. */
export interface Observer {
  readonly onReading?: OnProgress;
  /** Called once all files are read. */
  readonly onRead: (input: Input) => void;
  readonly onCounting?: OnProgress;
}

export async function detectInFiles(
  sources: readonly Source[],
  reading: InputOptions,
  options: LocalOptions,
  observer: Observer,
): Promise<{ input: Input; holdings: Holdings; stats: RoundStats }> {
  if (sources.length === 1 && reading.monitorBy === undefined && options.threshold > 1) {
    throw new UsageError(
      `${sources[0].name} is one monitor, too few for a threshold of ${options.threshold}; ` +
        "give a file or a folder for each, or name their field with --monitor-by",
    );
  }
  const mostMonitors = Math.min(MONITORS_MAX, Math.max(2, options.threshold));
  checkPlanOptions(
    options,
    reading.monitorBy === undefined ? sources.length : Math.ceil(mostMonitors),
  );
  const { key, secret, nonce } = chooseKeys(options.seed);

  const pool = new WorkerPool(options.threads);
  try {
    const input = await readSources(pool, { sources, options: reading, key }, observer.onReading);
    checkFields(input.reports, reading);
    observer.onRead(input);
    if (input.sets.length === 0)
      throw new InputError("no record names a monitor in the field of --monitor-by");

    const job = { sets: input.sets, secret, nonce, definition: definitionOf(reading), options };
    return { input, ...(await runRound(pool, job, observer.onCounting)) };
  } finally {
    pool.close();
  }
}
