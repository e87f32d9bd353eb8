// Replays old logs through a sliding window, round by round, to show what a live fleet would have
// found. Events are counted directly, with no filters. It serves `widespread detect --window`.
import { randomBytes } from "node:crypto";
import { LimitError } from "../errors.js";
import { fieldsOf, namedFields } from "../events/text.js";
import { EventWindow, type Hits, type Sightings } from "../events/window.js";
import {
  type Outbreak,
  OutbreakDetector,
  PERSISTENT_ROUNDS,
  usualOutbreakOf,
} from "../fleet/outbreaks.js";
import { type ReadOptions, readFile } from "../ingest/read-file.js";
import type { FileReport } from "../ingest/report.js";
import { DEFAULT_KEY } from "../ingest/select/selection.js";
import type { Timeline } from "../ingest/select/time-window.js";
import { hashKeyOf, stringAt, stringsOf } from "../kernel/strings.js";
import { tallyNames } from "../kernel/tally.js";
import { MONITOR_EVENTS_MAX, REPLAY_ROUNDS_MAX, WINDOW_EVENTS_MAX } from "../limits.js";
import { checkPlanOptions } from "../protocol/plan-options.js";
import type { Source } from "./find-sources.js";

export interface ReplayOptions {
  readonly threshold: number;
  readonly windowMs: number;
  readonly everyMs: number;
}

export interface ReplayedRound {
  readonly time: number;
  readonly sightings: number;
  readonly findings: number;
  readonly persistent: number;
  readonly outbreaks: readonly Outbreak[];
}

export class Replay {
  readonly reports: FileReport[] = [];

  readonly #key = hashKeyOf(randomBytes(16));
  readonly #windows = new Map<string, EventWindow>();
  /** The sightings to add to each window, by the number of the first round that includes them. */
  readonly #arrivals = new Map<number, [EventWindow, Sightings][]>();
  #records = 0;

  constructor(
    private readonly reading: ReadOptions,
    private readonly options: ReplayOptions,
  ) {}

  async read(sources: readonly Source[], onRead: (bytes: number) => void): Promise<void> {
    const { since = -Infinity, until, monitorBy } = this.reading;
    for (const { name, files } of sources) {
      if (monitorBy === undefined) this.#windowOf(name);
      const timeline: Timeline = {
        moment: () => ({ now: Date.now(), since, until, arrival: NaN }),
        add: (hits, { rows, monitors }) => {
          this.#groupByRound(hits, (i) => monitors?.values[monitors.indexByRow[rows[i]]] ?? name);
          return undefined;
        },
      };
      for (const path of files)
        this.reports.push(...(await readFile(path, this.reading, timeline, onRead)));
    }
  }

  /**
   * Yields the rounds from when the first window is full, as a filling window looks like growth.
   */
  *rounds(): Generator<ReplayedRound> {
    const { threshold, windowMs, everyMs } = this.options;
    const { key = DEFAULT_KEY } = this.reading;
    const windows = [...this.#windows.values()];
    const numbers = [...this.#arrivals.keys()].sort((a, b) => a - b);
    if (numbers.length === 0) return;
    checkPlanOptions({ threshold }, windows.length);

    const [first, last] = [numbers[0], numbers[numbers.length - 1]];
    if (last - first >= REPLAY_ROUNDS_MAX) {
      throw new LimitError(
        `a replay may have ${REPLAY_ROUNDS_MAX} rounds; give a longer --every, or --since`,
      );
    }

    const settings = usualOutbreakOf(key);
    const outbreakDetector = settings && new OutbreakDetector(settings);
    let streaks = new Map<string, number>();
    for (let number = first; number <= last; number++) {
      const time = number * everyMs;
      for (const [window, sightings] of this.#arrivals.get(number) ?? []) window.add(sightings);
      for (const window of windows) window.expire(time - windowMs);
      if (windows.some(({ lostUpTo }) => lostUpTo >= time - windowMs)) {
        throw new LimitError(
          `a window may hold ${WINDOW_EVENTS_MAX} events; give a shorter --window`,
        );
      }
      const isWindowFilling = (number - first + 1) * everyMs < windowMs;
      if (isWindowFilling && number < last) continue;

      const lists = windows.map((window) => window.all().events);
      const { events } = tallyNames(lists, [...lists.keys()], threshold, this.#key);
      // An event's streak is the number of consecutive rounds that have found it.
      const former = streaks;
      streaks = new Map();
      let persistent = 0;
      fieldsOf(events).forEach((values, i) => {
        const id = stringAt(events, i).toString("latin1");
        const streak = (former.get(id) ?? 0) + 1;
        streaks.set(id, streak);
        if (streak < PERSISTENT_ROUNDS) return;
        persistent++;
        outbreakDetector?.count(namedFields(key, values));
      });

      const sightings = windows.reduce((total, { size }) => total + size, 0);
      yield {
        time,
        sightings,
        findings: streaks.size,
        persistent,
        outbreaks: outbreakDetector?.conclude() ?? [],
      };
    }
  }

  #windowOf(monitor: string): EventWindow {
    const window = this.#windows.get(monitor) ?? new EventWindow(WINDOW_EVENTS_MAX, this.#key);
    this.#windows.set(monitor, window);
    return window;
  }

  #groupByRound({ events, indexes, times }: Hits, monitorOf: (index: number) => string): void {
    this.#records += times.length;
    if (this.#records > MONITOR_EVENTS_MAX) {
      throw new LimitError(
        `a replay may hold ${MONITOR_EVENTS_MAX} records; narrow it with --since or --where`,
      );
    }

    const roundOf = (i: number): number => Math.ceil(times[i] / this.options.everyMs);
    const groups = new Map<string, number[]>();
    for (let i = 0; i < times.length; i++) {
      const name = `${roundOf(i)} ${monitorOf(i)}`;
      const group = groups.get(name);
      if (group) group.push(i);
      else groups.set(name, [i]);
    }
    for (const group of groups.values()) {
      const own = {
        events: stringsOf(group.map((i) => stringAt(events, indexes[i]))),
        times: Float64Array.from(group, (i) => times[i]),
      };
      const arrivals = this.#arrivals.get(roundOf(group[0])) ?? [];
      arrivals.push([this.#windowOf(monitorOf(group[0])), own]);
      this.#arrivals.set(roundOf(group[0]), arrivals);
    }
  }
}
