// This folder runs a whole round in one process, with no network. It plays the coordinator and
// every monitor through the real protocol, and spreads large jobs over threads (worker-pool.ts).
//
// There are three ways in. `detect`, in this file, is the library's entry point and takes sets of
// events. `detectInFiles` (detect-files.ts) serves `widespread detect` and reads files first.
// `Replay` (replay.ts) runs old logs through a sliding window.
import { UsageError } from "../errors.js";
import { type EventKind, eventSetOf } from "../events/event-set.js";
import { type Finding, findingsOf } from "../protocol/findings.js";
import { checkPlanOptions } from "../protocol/plan-options.js";
import type { RoundStats } from "../protocol/stats.js";
import { type LocalOptions, chooseKeys, runRound } from "./local-round.js";
import { WorkerPool } from "./worker-pool.js";

/** Each monitor's events, under its name. In an array, the names are "0", "1" and so on. */
export type Monitors<Name extends string> =
  | Readonly<Record<Name, Iterable<string>>>
  | ReadonlyMap<Name, Iterable<string>>
  | readonly Iterable<string>[];

/** What `detect` should find, and how. */
export interface DetectOptions extends LocalOptions {
  /** How events are compared; `text` by default. */
  readonly kind?: EventKind;
}

const OPTIONS =
  "threshold kind scheme fp bitsPerEvent budget exact trips shards seed threads".split(" ");

/** What `detect` found. */
export interface Detection<Name extends string> {
  /** Most widespread first. Unless the round was exact, a few may be false positives. */
  readonly findings: Finding[];
  /** For each monitor, its own events among the findings. */
  readonly answers: Record<Name, string[]>;
  readonly stats: RoundStats;
}

/**
 * Finds the events that at least `threshold` monitors hold, by running a whole round in this
 * process. The calling thread takes a share of the work, and is busy meanwhile.
 *
 * @example
 * const { answers } = await detect({ web: ["a", "b"], mail: ["b", "c"] }, { threshold: 2 });
 * // answers is { web: ["b"], mail: ["b"] }
 */
export async function detect<Name extends string = string>(
  monitors: Monitors<Name>,
  options: DetectOptions,
): Promise<Detection<Name>> {
  const entries = entriesOf(monitors);
  if (!isObject(options)) throw new UsageError("detect needs options, such as { threshold: 3 }");
  for (const name of Object.keys(options).filter((one) => !OPTIONS.includes(one)))
    process.emitWarning(`detect has no option "${name}"; it has ${OPTIONS.join(", ")}`);
  checkPlanOptions(options, entries.length);

  const { kind = "text" } = options;
  const { key, secret, nonce } = chooseKeys(options.seed);
  const pool = new WorkerPool(options.threads);
  try {
    const sets = entries.map(([, events]) => eventSetOf(events, kind, key, true));
    const { holdings, stats } = await runRound(pool, {
      sets,
      secret,
      nonce,
      definition: kind,
      options,
    });

    const names = entries.map(([name]) => name);
    const findings = findingsOf(holdings, names);
    return { findings, answers: answersOf(findings, names), stats };
  } finally {
    pool.close();
  }
}

function entriesOf(monitors: Monitors<string>): [string, Iterable<string>][] {
  if (!isObject(monitors))
    throw new UsageError("the monitors must be an object, a Map or an array");
  if (monitors instanceof Map) return [...(monitors as Map<string, Iterable<string>>)];
  return Object.entries(monitors) as [string, Iterable<string>][];
}

function answersOf(
  findings: readonly Finding[],
  names: readonly string[],
): Record<string, string[]> {
  const answers = Object.fromEntries(names.map((name): [string, string[]] => [name, []]));
  for (const { event, monitors } of findings) {
    for (const name of monitors) answers[name].push(event);
  }
  return answers;
}

function isObject(value: unknown): boolean {
  return typeof value === "object" && value !== null;
}
