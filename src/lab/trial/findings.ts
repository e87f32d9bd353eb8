// Follows which monitors hold each event, and notes the rounds that find it.
//
// A round looks only at what has changed since the one before, so a round in which nothing has
// changed need not be run: it finds the same.

/** Rounds in a row, by the times of the first and the last. The last is Infinity while they go on. */
export interface Run {
  readonly first: number;
  last: number;
}

/** Rounds in a row that have found an event. Logins may have withdrawn it after the last. */
export interface FindingRun extends Run {
  withdrawnAt?: number;
}

/** One event at one monitor. */
export interface Holding {
  readonly monitor: number;
  /** The hits that count now. */
  hits: number;
  /** The rounds that have found the event while this monitor held it. */
  readonly runs: Run[];
}

export interface EventHistory {
  readonly event: number;
  readonly holdings: Map<number, Holding>;
  readonly runs: FindingRun[];
  /** How many monitors hold it now. */
  holders: number;
  /** How many held it in the last round that found it, and which of those have withdrawn it since. */
  lastHolders: number;
  withdrawers?: Set<number>;
}

export class FindingHistory {
  /** For each monitor, how many events have a hit there now. */
  readonly windowSizes: Uint32Array;

  readonly #events = new Map<number, EventHistory>();
  /** The holdings that have changed since the last round. */
  readonly #changed = new Map<EventHistory, Set<Holding>>();

  constructor(
    private readonly settings: { threshold: number; minHits: number; everyMs: number },
    monitors: number,
  ) {
    this.windowSizes = new Uint32Array(monitors);
  }

  /** The events that any round has found. */
  found(): EventHistory[] {
    return [...this.#events.values()].filter(({ runs }) => runs.length > 0);
  }

  hitsOf(event: number, monitor: number): number {
    return this.#events.get(event)?.holdings.get(monitor)?.hits ?? 0;
  }

  /** Adds hits to a monitor's window or, with a negative number, takes them out. */
  addHits(event: number, monitor: number, hits: number): void {
    const history = this.#historyOf(event);
    const holding = history.holdings.get(monitor) ?? { monitor, hits: 0, runs: [] };
    history.holdings.set(monitor, holding);

    const before = holding.hits;
    holding.hits += hits;
    const { minHits } = this.settings;
    const sizeChange = Number(holding.hits > 0) - Number(before > 0);
    const holderChange = Number(holding.hits >= minHits) - Number(before >= minHits);
    this.windowSizes[monitor] += sizeChange;
    history.holders += holderChange;
    if (sizeChange !== 0 || holderChange !== 0) this.#noteChange(history, holding);
  }

  /**
   * Call it when a login has taken hits out of a window. The finding is withdrawn once its holders,
   * less those that have lost it in this way, are too few.
   */
  noteWithdrawal(event: number, monitor: number, time: number, previousRound: number): void {
    const history = this.#events.get(event);
    const holding = history?.holdings.get(monitor);
    const run = history?.runs.at(-1);
    if (!history || !holding || !run || holding.hits >= this.settings.minHits) return;

    const lastFoundAt = Math.min(run.last, previousRound);
    const wasHolder = (holding.runs.at(-1)?.last ?? -Infinity) >= lastFoundAt;
    if (!wasHolder || run.withdrawnAt !== undefined) return;

    history.withdrawers = (history.withdrawers ?? new Set<number>()).add(monitor);
    this.#noteChange(history, holding);
    if (history.lastHolders - history.withdrawers.size < this.settings.threshold)
      run.withdrawnAt = time;
  }

  runRound(time: number): void {
    for (const [history, changed] of this.#changed) {
      this.#updateRuns(history, changed, time);

      for (const { monitor, hits, runs } of changed)
        if (hits === 0 && runs.length === 0) history.holdings.delete(monitor);
      if (history.holdings.size === 0) this.#events.delete(history.event);
    }
    this.#changed.clear();
  }

  #updateRuns(history: EventHistory, changed: ReadonlySet<Holding>, time: number): void {
    const { threshold, minHits } = this.settings;
    const run = history.runs.at(-1);
    const wasFound = run?.last === Infinity;
    const isFound = history.holders >= threshold;

    if (run?.withdrawnAt !== undefined) this.#extend(history.runs, false, time);
    this.#extend(history.runs, isFound, time);
    for (const { runs, hits } of wasFound === isFound ? changed : history.holdings.values())
      this.#extend(runs, isFound && hits >= minHits, time);

    if (isFound) {
      history.lastHolders = history.holders;
      history.withdrawers = undefined;
    }
  }

  /** Begins a run with the round at `time`, or ends one with the round before, as needed. */
  #extend(runs: Run[], includesRound: boolean, time: number): void {
    const run = runs.at(-1);
    const isOpen = run?.last === Infinity;
    if (includesRound && !isOpen) runs.push({ first: time, last: Infinity });
    if (!includesRound && isOpen) run.last = time - this.settings.everyMs;
  }

  #historyOf(event: number): EventHistory {
    let history = this.#events.get(event);
    if (!history) {
      history = { event, holdings: new Map(), runs: [], holders: 0, lastHolders: 0 };
      this.#events.set(event, history);
    }
    return history;
  }

  #noteChange(history: EventHistory, holding: Holding): void {
    this.#changed.set(history, (this.#changed.get(history) ?? new Set<Holding>()).add(holding));
  }
}
