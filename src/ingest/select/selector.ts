// Applies one selection to batches of records, and delivers the events of the rows that remain.
import type { Collector } from "../../kernel/collector.js";
import type { Strings } from "../../kernel/strings.js";
import { EVENT_BYTES_MAX } from "../../limits.js";
import type { Batch } from "../format.js";
import { Notes } from "../notes.js";
import { AttemptReader } from "./attempts.js";
import type { CanonicalBatch } from "./canonical-batch.js";
import type { ColumnSet } from "./column-set.js";
import { comparisonsIn } from "./condition.js";
import { RowStatus } from "./row-status.js";
import { DEFAULT_KEY, type Selection, fieldsNamedIn, isTimed } from "./selection.js";
import {
  type HitDetails,
  type Timeline,
  isWithinWindow,
  keepInPeriod,
  placeInWindow,
  timeOfRecord,
} from "./time-window.js";
import { NO_STAMP } from "./timestamps.js";
import { type Test, compileCondition } from "./where.js";

/** Gives the collector of the monitor with a name; with no name, that of the file's own monitor. */
export type CollectorOf = (monitor?: string) => Collector;

export type Destination = CollectorOf | Timeline;

/** Delivers the events of the rows that are still live. */
type Delivery = () => void;

export class Selector {
  readonly notes = new Notes();
  /** How many rows have given an event. */
  events = 0;

  readonly #fields: readonly string[];
  readonly #keyColumns: readonly number[];
  readonly #monitorColumn: number | undefined;
  readonly #where: Test | undefined;
  /** Successes give no event, unless the condition names the field that tells them apart. */
  readonly #takesBenign: boolean;
  readonly #attemptReader: AttemptReader | undefined;
  #hasSeenTime = false;

  /** Adds the columns that it needs to `columnSet`. Throws if the condition does not fit them. */
  constructor(
    private readonly columnSet: ColumnSet,
    private readonly selection: Selection,
    private readonly destination: Destination,
  ) {
    const { key = DEFAULT_KEY, where, monitorBy, foldCase = false } = selection;
    const indexOf = (name: string): number => columnSet.indexOf(name, foldCase);
    this.#fields = [...new Set([...key, ...fieldsNamedIn(selection)])];
    this.#keyColumns = key.map(indexOf);
    this.#monitorColumn = monitorBy === undefined ? undefined : indexOf(monitorBy);
    this.#attemptReader = selection.tracksLogins ? new AttemptReader(columnSet) : undefined;
    if (isTimed(selection) || typeof destination !== "function") columnSet.includeStamps();

    const { stampReader, settings, columns } = columnSet;
    const timeOptions = { ...stampReader.options, zone: settings.timezone, latest: Date.now() };
    this.#where = where && compileCondition(where, { columns, indexOf, timeOptions });
    this.#takesBenign = !!where && comparisonsIn(where).some(({ field }) => field === "action");
  }

  /** The fields that it uses and that the file has turned out to have. */
  knownFields(): string[] {
    return [...new Set([...this.#fields, "time"])].filter(
      (name) => this.columnSet.isKnown(name) || (name === "time" && this.#hasSeenTime),
    );
  }

  /** Decides what can be decided about a batch's rows without their values. */
  begin(batch: Batch, rowsBefore: number): RowStatus {
    const status = new RowStatus(batch, this.notes, rowsBefore);
    if (this.selection.needsEvidence) this.#dropWeakEvidence(batch, status);
    else if (this.#takesBenign) status.restore("benign");
    return status;
  }

  /** Decides about the remaining rows, delivers their events, and adds the rest to the notes. */
  select(batch: CanonicalBatch, status: RowStatus): void {
    const deliver =
      typeof this.destination === "function"
        ? this.#routeToCollectors(batch, this.destination, status)
        : this.#routeToTimeline(batch, this.destination, status);

    if (this.#where) status.keepOnly(this.#where(batch), "filtered");
    for (const column of this.#keyColumns) status.markFlaws(batch.flaws[column]);

    deliver();
    status.close();
  }

  #dropWeakEvidence(batch: Batch, status: RowStatus): void {
    const rows = status.live();
    for (let i = 0; i < rows.length; i++) {
      const evidence = batch.evidence?.[rows[i]] ?? this.columnSet.schema.evidence;
      const isEnough = evidence === "failure" || (evidence === "request" && this.#where);
      if (!isEnough) status.mark(rows[i], "weakEvidence");
    }
  }

  /** Leaves out the rows with no monitor or outside the period, and returns how to deliver others. */
  #routeToCollectors(batch: CanonicalBatch, collectorOf: CollectorOf, status: RowStatus): Delivery {
    const collectors = this.#collectorsOfRows(batch, collectorOf, status);
    if (isTimed(this.selection))
      keepInPeriod(this.#stampsOf(batch, status), this.selection, status);

    return () => {
      const live = status.live();
      const keys = batch.keys(this.#keyColumns, this.selection.prefix);
      const groups = collectors ? groupRows(live, collectors) : [[collectorOf(), live] as const];
      for (const [collector, rows] of groups) {
        const tooLong = keys.collect(this.#keyColumns.length, rows, collector);
        for (const row of tooLong) status.mark(row, "longEvent");
        this.events += rows.length - tooLong.length;
      }
    };
  }

  /** Leaves out the rows with no monitor or outside the window, and returns how to deliver others. */
  #routeToTimeline(batch: CanonicalBatch, timeline: Timeline, status: RowStatus): Delivery {
    const monitors = this.#monitorNames(batch, status);
    const moment = timeline.moment();
    const stamps = moment.ignoresStamps
      ? new Float64Array(batch.table.rows).fill(NO_STAMP)
      : this.#stampsOf(batch, status);
    const isAllWithin = !moment.ignoresStamps && isWithinWindow(batch.span, moment);
    const timesByRow = isAllWithin ? stamps : placeInWindow(stamps, moment, status);
    this.#hasSeenTime ||= !Number.isNaN(moment.arrival);

    return () => {
      const { values: events, indexByRow } = batch.events(this.#keyColumns, this.selection.prefix);
      markLongEvents(events, indexByRow, status);

      const rows = status.live();
      const indexes = new Uint32Array(rows.length);
      const times = new Float64Array(rows.length);
      for (let i = 0; i < rows.length; i++) {
        indexes[i] = indexByRow[rows[i]];
        times[i] = timesByRow[rows[i]];
      }
      const details = {
        rows,
        repeats: batch.table.hits(),
        monitors,
        attempts: this.#attemptReader?.read(batch, (row) => timeOfRecord(stamps[row], moment)),
      };
      const trusted = timeline.add({ events, indexes, times }, details) ?? [];

      if (moment.historySince !== undefined && !isAllWithin) {
        for (let i = 0; i < rows.length; i++)
          if (times[i] < moment.since) status.mark(rows[i], "beforeWindow");
      }
      for (const i of trusted) status.mark(rows[i], "trustedLogin");
      this.events += status.live().length;
    };
  }

  /** Returns the records' times, and notes those whose order of day and month is a guess. */
  #stampsOf(batch: CanonicalBatch, status: RowStatus): Float64Array {
    const { times, isGuessed } = batch.stamps;
    this.#hasSeenTime ||= status.live().some((row) => Number.isFinite(times[row]));

    const guessed = isGuessed ? status.live().filter((row) => isGuessed[row]) : [];
    if (guessed.length > 0) status.remark(guessed[0], "monthFirst", guessed.length);
    return times;
  }

  /** With `monitorBy`, the names of the rows' monitors. It leaves out the rows that have none. */
  #monitorNames(batch: CanonicalBatch, status: RowStatus): HitDetails["monitors"] {
    if (this.#monitorColumn === undefined) return undefined;

    const names = batch.texts(this.#monitorColumn);
    for (const row of status.live())
      if (names.values[names.indexByRow[row]] === "") status.mark(row, "noMonitor");
    return names;
  }

  /** With `monitorBy`, each row's collector. A monitor exists even if all its rows are left out later. */
  #collectorsOfRows(
    { table }: CanonicalBatch,
    collectorOf: CollectorOf,
    status: RowStatus,
  ): Collector[] | undefined {
    if (this.#monitorColumn === undefined) return undefined;

    const rows = status.live();
    const collectors = new Array<Collector>(table.rows);
    table.texts(this.#monitorColumn, rows).forEach((name, i) => {
      if (name === "") status.mark(rows[i], "noMonitor");
      else collectors[rows[i]] = collectorOf(name);
    });
    return collectors;
  }
}

function markLongEvents(
  { bytes, offsets }: Strings,
  indexByRow: Uint32Array,
  status: RowStatus,
): void {
  const isLong = (index: number): boolean => offsets[index + 1] - offsets[index] > EVENT_BYTES_MAX;
  let hasLongEvent = false;
  for (let i = 0; bytes.length > EVENT_BYTES_MAX && i < offsets.length - 1; i++)
    hasLongEvent ||= isLong(i);
  if (!hasLongEvent) return;

  for (const row of status.live()) if (isLong(indexByRow[row])) status.mark(row, "longEvent");
}

function groupRows(
  rows: Uint32Array,
  collectors: readonly Collector[],
): [Collector, Uint32Array][] {
  const groups = new Map<Collector, number[]>();
  for (const row of rows) {
    const group = groups.get(collectors[row]);
    if (group) group.push(row);
    else groups.set(collectors[row], [row]);
  }
  return [...groups].map(([collector, group]) => [collector, Uint32Array.from(group)]);
}
