// The task that each thread runs to read files: it claims one source at a time, and turns that
// source's files into a set of events.
import { LimitError, withErrorPrefix } from "../errors.js";
import type { EventSet } from "../events/event-set.js";
import { exclusionSetOf } from "../ingest/exclusions.js";
import { type ReadOptions, readFile } from "../ingest/read-file.js";
import type { FileReport } from "../ingest/report.js";
import type { CollectorOf } from "../ingest/select/selector.js";
import { Collector, type CollectorRules } from "../kernel/collector.js";
import type { HashKey } from "../kernel/strings.js";
import { MONITORS_MAX } from "../limits.js";
import type { Source } from "./find-sources.js";
import type { WorkCursor } from "./work-cursor.js";

/** How files become each monitor's set. */
export interface InputOptions extends ReadOptions {
  /** An event counts at a monitor only if it occurs at least this many times there. */
  readonly minHits?: number;
  /** The entries of an allow-list. */
  readonly exclusions?: readonly string[];
}

export interface ReadJob {
  readonly sources: readonly Source[];
  readonly options: InputOptions;
  readonly key: HashKey;
}

export interface ReadTaskOutput {
  /** The sets that this thread made, by their monitors' names. */
  readonly sets: Map<string, EventSet>;
  /** The reports on the files that this thread read, by the source's index in the job. */
  readonly reports: Map<number, FileReport[]>;
  /** How many sightings the allow-list kept out. */
  readonly excluded: number;
}

export async function readTask(
  { sources, options, key }: ReadJob,
  cursor: WorkCursor,
): Promise<ReadTaskOutput> {
  const total = sources.reduce((bytes, source) => bytes + source.bytes, 0);
  const onRead = (bytes: number): void => cursor.addProgress(bytes, total);

  const excluded = options.exclusions && exclusionSetOf(options.exclusions, options);
  const collectors = new Collectors(key, { hitsMin: options.minHits, excluded });
  const sets = new Map<string, EventSet>();
  const reports = new Map<number, FileReport[]>();

  // Read the largest sources first, so that the threads finish at about the same time.
  const order = [...sources.keys()].sort((a, b) => sources[b].bytes - sources[a].bytes);
  try {
    for (let turn = cursor.claim(); turn < order.length; turn = cursor.claim()) {
      const { name, files } = sources[order[turn]];
      const own: FileReport[] = [];
      for (const path of files) own.push(...(await readFile(path, options, collectors.of, onRead)));
      reports.set(order[turn], own);

      if (options.monitorBy === undefined)
        sets.set(name, await withErrorPrefix(name, () => collectors.of().finish(true)));
    }
    for (const [name, collector] of collectors.named())
      sets.set(name, await withErrorPrefix(name, () => collector.finish(true)));
    return { sets, reports, excluded: collectors.exclusions() };
  } finally {
    collectors.close();
    excluded?.close();
  }
}

/**
 * Holds an unnamed collector that is reused for each source, and one for each --monitor-by value.
 */
class Collectors {
  readonly #byName = new Map<string | undefined, Collector>();

  constructor(
    private readonly key: HashKey,
    private readonly rules: CollectorRules,
  ) {}

  readonly of: CollectorOf = (name) => {
    let collector = this.#byName.get(name);
    if (collector) return collector;
    if (this.#byName.size >= MONITORS_MAX) {
      throw new LimitError(
        `--monitor-by gives over ${MONITORS_MAX} monitors; name a field such as the host`,
      );
    }

    collector = new Collector(this.key, this.rules);
    this.#byName.set(name, collector);
    return collector;
  };

  named(): [string, Collector][] {
    return [...this.#byName].flatMap(([name, collector]) =>
      name === undefined ? [] : [[name, collector] as const],
    );
  }

  exclusions(): number {
    return [...this.#byName.values()].reduce((total, collector) => total + collector.exclusions, 0);
  }

  close(): void {
    for (const collector of this.#byName.values()) collector.close();
  }
}
