// Reads all sources into one set of events for each monitor, on several threads if the input is
// large. It also checks that the fields that the user named exist in the input.
import { UsageError } from "../errors.js";
import type { EventSet } from "../events/event-set.js";
import { listNames } from "../events/text.js";
import type { FileReport } from "../ingest/report.js";
import { DEFAULT_KEY, type Selection, fieldsNamedIn, isTimed } from "../ingest/select/selection.js";
import type { ReadJob } from "./read-task.js";
import type { OnProgress } from "./work-cursor.js";
import type { WorkerPool } from "./worker-pool.js";

/** The least input for each thread. Reading less takes no longer than starting a thread. */
const BYTES_PER_THREAD = 2 ** 22;

const FIELDS_SHOWN_MAX = 80;

export interface Input {
  /** The monitors' names, and their sets in the same order. */
  readonly monitors: string[];
  readonly sets: EventSet[];
  /** The names of the events' fields. */
  readonly fields: readonly string[];
  readonly reports: FileReport[];
  /** How many sightings the allow-list kept out. */
  readonly excluded: number;
}

export async function readSources(
  pool: WorkerPool,
  job: ReadJob,
  onProgress?: OnProgress,
): Promise<Input> {
  const { sources, options } = job;
  const bytes = sources.reduce((total, source) => total + source.bytes, 0);

  // With --monitor-by, any file may add to any monitor's set, so one thread must hold all sets.
  const isParallel = options.monitorBy === undefined;
  const threads = isParallel ? Math.min(sources.length, Math.floor(bytes / BYTES_PER_THREAD)) : 1;
  const outputs = await pool.run("read", job, threads, onProgress);

  const sets = new Map(outputs.flatMap((output) => [...output.sets]));
  const reportsBySource = new Map(outputs.flatMap((output) => [...output.reports]));
  const reports = sources.flatMap((_, index) => reportsBySource.get(index) ?? []);
  const monitors = isParallel ? sources.map((source) => source.name) : [...sets.keys()].sort();

  return {
    monitors,
    sets: monitors.flatMap((name) => sets.get(name) ?? []),
    fields:
      options.key ?? (reports.every(({ format }) => format === "list") ? ["line"] : DEFAULT_KEY),
    reports,
    excluded: outputs.reduce((total, output) => total + output.excluded, 0),
  };
}

/** Throws if a table needs a key, or if a field that was named is in none of the files. */
export function checkFields(reports: readonly FileReport[], selection: Selection): void {
  // A workbook may have a sheet of remarks beside its data, and that sheet needs no key.
  const isRemarks = (report: FileReport): boolean =>
    report.layers.includes("xlsx") &&
    reports.some((other) => other.events > 0 && other.path === report.path);
  const keyless = reports.find((report) => report.needsKey && !isRemarks(report));
  if (keyless) {
    throw new UsageError(
      `${keyless.label}: it is a table with no obvious key; choose one with --key from ${listFields([keyless])}, ` +
        "or give --format text to make each whole line an event",
    );
  }

  const filled = reports.filter((report) => report.records > 0);
  const wanted = [...fieldsNamedIn(selection), ...(isTimed(selection) ? ["time"] : [])];
  const unknown = wanted.find((name) => !filled.some((report) => report.known.includes(name)));
  if (unknown !== undefined && filled.length > 0) {
    throw new UsageError(`there is no field "${unknown}"; the input has ${listFields(filled)}`);
  }
}

function listFields(reports: readonly FileReport[]): string {
  const common = reports.flatMap((report) => report.common.map(([name]) => name));
  const names = [...new Set([...common, ...reports.flatMap((report) => report.fields)])];
  return listNames(names, FIELDS_SHOWN_MAX);
}
