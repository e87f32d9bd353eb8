// Files in, findings out.
import { type ReadOptions, definitionOf } from "../ingest/read-file.js";
import type { Holdings } from "../kernel/tally.js";
import { checkPlanOptions } from "../protocol/plan-options.js";
import type { RoundStats } from "../protocol/stats.js";
import { Crew } from "./crew.js";
import type { FileNote } from "./read-share.js";
import { type LocalOptions, chooseKeys, runRound } from "./round.js";
import type { OnProgress } from "./shift.js";
import type { Source } from "./sources.js";

/** Less input than this takes no longer than starting a thread for it. */
const BYTES_PER_THREAD = 2 ** 22;

/** Hears how the work goes. */
export interface Observer {
  readonly onReading?: OnProgress;
  /** Called once all files are read, with whatever was skipped or had to be interpreted. */
  readonly onRead: (notes: FileNote[]) => void;
  readonly onCounting?: OnProgress;
}

export async function detectInFiles(
  sources: readonly Source[],
  reading: ReadOptions,
  options: LocalOptions,
  observer: Observer,
): Promise<{ holdings: Holdings; stats: RoundStats }> {
  checkPlanOptions(options, sources.length);
  const { key, secret, nonce } = chooseKeys(options.seed);

  const crew = new Crew(options.threads);
  try {
    const bytes = sources.reduce((total, source) => total + source.bytes, 0);
    const threads = Math.min(sources.length, Math.floor(bytes / BYTES_PER_THREAD));
    const shares = await crew.run(
      "read",
      { sources, options: reading, key },
      threads,
      observer.onReading,
    );

    const monitors = shares.flat().sort((a, b) => a.slot - b.slot);
    observer.onRead(monitors.flatMap((monitor) => monitor.notes));

    const sets = monitors.map((monitor) => monitor.set);
    const job = { sets, secret, nonce, definition: definitionOf(reading), options };
    return await runRound(crew, job, observer.onCounting);
  } finally {
    crew.close();
  }
}
