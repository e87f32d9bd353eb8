// The one place where records of any format become events.
import { canonicalText } from "../../events/text.js";
import type { Collector } from "../../kernel/collector.js";
import { encodeStrings } from "../../kernel/strings.js";
import { type Table, VALUE_FLAWS } from "../../kernel/table.js";
import type { ValueSet } from "../../kernel/value-set.js";
import { EVENT_BYTES_MAX } from "../../limits.js";
import { FIELD_TYPES } from "../fields.js";
import type { Batch, Schema, Sink } from "../format.js";
import { type NoteKind, Notes, noteOf } from "../notes.js";
import type { Outcome } from "../report.js";
import { type Column, columnOf } from "./columns.js";
import { comparisonsIn } from "./condition.js";
import { clientsBehind } from "./proxies.js";
import { RowStatus } from "./row-status.js";
import { DEFAULT_KEY, type Selection, fieldsNamedIn, isTimed } from "./selection.js";
import { TimeWindow, type Timeline } from "./time-window.js";
import { sharedValueSetOf } from "./values.js";
import { type Test, compileCondition } from "./where.js";

/** Gives the collector of the monitor with a name; with no name, that of the file's own monitor. */
export type CollectorOf = (monitor?: string) => Collector;

export type Destination = CollectorOf | Timeline;

type Delivery = (rows: Uint32Array) => void;

const MISSING = VALUE_FLAWS.indexOf("missingField");
const WRAPPING_FLAWS = [VALUE_FLAWS.indexOf("invalidAddress"), VALUE_FLAWS.indexOf("invalidPort")];

/** Takes the records of one file. */
export class EventSink implements Sink {
  readonly notes = new Notes();
  readonly sources: (readonly string[])[];
  /** How many rows it has been given. */
  rows = 0;
  #events = 0;

  /** The key's columns come first. */
  readonly #columns: Column[];
  readonly #known = new Set<string>();
  readonly #isWrapped: boolean[] = [];
  readonly #width: number;
  readonly #window: TimeWindow;
  readonly #where: Test | undefined;
  readonly #proxies: ValueSet | undefined;
  readonly #takesBenign: boolean;

  constructor(
    private readonly schema: Schema,
    private readonly selection: Selection,
    private readonly destination: Destination,
    writtenAt?: number,
  ) {
    const { key = DEFAULT_KEY, where, proxies, foldCase = false } = selection;
    const names = new Set([
      ...key,
      ...fieldsNamedIn(selection),
      ...(proxies ? ["forwarded_for"] : []),
    ]);
    this.#columns = [...names].map((name) => columnOf(name, schema, foldCase));
    this.#width = key.length;

    // The window reads its times as they are written, from a last column of its own.
    const needsTime = isTimed(selection) || typeof destination !== "function";
    const time = needsTime ? [columnOf("time", schema, false)] : [];
    this.sources = [...this.#columns, ...time].map((column) => column.sources);
    for (const { name, isKnown } of [...this.#columns, ...time]) if (isKnown) this.#known.add(name);

    this.#window = new TimeWindow(selection, schema, writtenAt);
    this.#where =
      where &&
      compileCondition(where, this.#columns, {
        ...this.#window.options,
        zone: selection.timezone,
        latest: Date.now(),
      });
    this.#proxies = proxies && sharedValueSetOf(proxies, FIELD_TYPES.src_ip);
    this.#takesBenign = !!where && comparisonsIn(where).some(({ field }) => field === "action");
  }

  /** What it has seen of the file so far. */
  outcome(): Pick<Outcome, "known" | "records" | "events" | "notes"> {
    return {
      known: [...this.#known],
      records: this.rows,
      events: this.#events,
      notes: this.notes.list(),
    };
  }

  pass(line: string, kind?: NoteKind): void {
    this.rows++;
    if (kind) this.notes.add(noteOf(kind, this.rows, line));
  }

  take(batch: Batch): void {
    const { table } = batch;
    const status = new RowStatus(batch, this.notes, this.rows);
    if (this.selection.needsEvidence) this.#weighEvidence(batch, status);
    else if (this.#takesBenign) status.restore("benign");

    const flaws = this.#columns.map((column, index) =>
      this.#canonicalize(table, index, column, status),
    );
    if (this.#proxies) this.#lookBehindProxies(table, this.#proxies, flaws, status);
    const deliver =
      typeof this.destination === "function"
        ? this.#routeToCollectors(table, this.destination, status)
        : this.#routeToTimeline(table, this.destination, status);

    this.#where?.({ table, flaws, live: status.live() }).forEach((mark, row) => {
      if (!mark) status.mark(row, "filtered");
    });

    for (let column = 0; column < this.#width; column++) {
      status.markFlaws(flaws[column]);
      if (this.selection.prefix) table.widen(column, this.selection.prefix);
    }
    deliver(status.live());

    status.close();
    this.rows += batch.dropReasons.length;
  }

  #weighEvidence(batch: Batch, status: RowStatus): void {
    for (const row of status.live()) {
      const evidence = batch.evidence?.[row] ?? this.schema.evidence;
      if (evidence !== "failure" && !(evidence === "request" && this.#where))
        status.mark(row, "weakEvidence");
    }
  }

  #canonicalize(table: Table, index: number, column: Column, status: RowStatus): Uint8Array {
    // Addresses and ports mostly stand bare. Until one does not, they are not unwrapped.
    if (column.kind !== "any" && !this.#isWrapped[index]) {
      const flaws = table.canonicalize(index, column.kind);
      if (flaws.includes(0)) this.#known.add(column.name);
      this.#isWrapped[index] = WRAPPING_FLAWS.some((flaw) => flaws.includes(flaw));
      if (!this.#isWrapped[index]) return flaws;
    }
    this.#unwrap(table, index, column.kind !== "any");

    const prepare =
      column.meaning === "time" ? (text: string) => this.#window.spell(text) : column.prepare;
    if (prepare) table.rewrite(index, status.live(), prepare);

    const flaws = table.canonicalize(index, column.kind);
    if (!this.#known.has(column.name) && flaws.some((flaw) => flaw !== MISSING))
      this.#known.add(column.name);
    return flaws;
  }

  /** In any format, a dash in place of an address or a port means that there is none. */
  #unwrap(table: Table, index: number, isTyped: boolean): void {
    const { wrapping = {}, unescape = (text: string) => text } = this.schema;
    const encoded = table.unwrap(index, isTyped ? { ...wrapping, unset: "-" } : wrapping);
    table.rewrite(index, encoded, (text) => canonicalText(unescape(text)));
  }

  #lookBehindProxies(
    table: Table,
    proxies: ValueSet,
    flaws: Uint8Array[],
    status: RowStatus,
  ): void {
    const forwarded = this.#columns.findIndex(({ name }) => name === "forwarded_for");
    this.#columns.forEach(({ meaning, kind }, index) => {
      if (meaning !== "src_ip") return;

      const isProxy = table.markIn(index, proxies);
      const rows = status.live().filter((row) => isProxy[row]);
      table.fill(index, encodeStrings(clientsBehind(table.texts(forwarded, rows), proxies)), rows);

      const fresh = table.canonicalize(index, kind);
      for (const row of rows) flaws[index][row] = fresh[row];
    });
  }

  /** Leaves out the rows that have no place there. Returns how to deliver those that remain. */
  #routeToCollectors(table: Table, collectors: CollectorOf, status: RowStatus): Delivery {
    const monitors = this.#sortByMonitor(table, collectors, status);
    if (isTimed(this.selection)) {
      const now = Date.now();
      this.#judgeTimes(table, status, (text) => this.#window.judge(text, now));
    }

    return (live) => {
      const groups = monitors ? groupRows(live, monitors) : [[collectors(), live] as const];
      for (const [collector, rows] of groups) {
        const tooLong = table.collect(this.#width, rows, collector);
        for (const row of tooLong) status.mark(row, "longEvent");
        this.#events += rows.length - tooLong.length;
      }
    };
  }

  #routeToTimeline(table: Table, timeline: Timeline, status: RowStatus): Delivery {
    const monitors = this.#sortByMonitor(table, (name) => name, status);
    const moment = timeline.moment();
    const times = new Float64Array(table.rows);
    this.#judgeTimes(table, status, (text, row) => {
      const { time, verdict } = this.#window.place(text, moment);
      times[row] = time;
      return verdict;
    });

    return (live) => {
      const events = table.events(this.#width, live);
      const fits = (i: number): boolean =>
        events.offsets[i + 1] - events.offsets[i] <= EVENT_BYTES_MAX;
      const rows = live.filter((_, i) => fits(i));
      for (const row of live.filter((_, i) => !fits(i))) status.mark(row, "longEvent");

      timeline.add(
        {
          events: rows.length === live.length ? events : table.events(this.#width, rows),
          times: new Float64Array(rows.length).map((_, i) => times[rows[i]]),
        },
        monitors && Array.from(rows, (row) => monitors[row]),
      );
      this.#events += rows.length;
    };
  }

  /** Each row's collector. A monitor exists even if all its records are left out later. */
  #sortByMonitor<T>(
    table: Table,
    collectorOf: (name: string) => T,
    status: RowStatus,
  ): T[] | undefined {
    const index = this.#columns.findIndex(({ name }) => name === this.selection.monitorBy);
    if (index < 0) return undefined;

    const rows = status.live();
    const collectors = new Array<T>(table.rows);
    table.texts(index, rows).forEach((name, i) => {
      if (name === "") status.mark(rows[i], "noMonitor");
      else collectors[rows[i]] = collectorOf(name);
    });
    return collectors;
  }

  #judgeTimes(
    table: Table,
    status: RowStatus,
    judge: (text: string, row: number) => NoteKind | undefined,
  ): void {
    const index = this.#columns.length;
    this.#unwrap(table, index, false);

    const rows = status.live();
    const guessed: number[] = [];
    table.texts(index, rows).forEach((text, i) => {
      const verdict = judge(text, rows[i]);
      if (verdict) status.mark(rows[i], verdict);
      if (verdict !== "noTime") this.#known.add("time");
      if (this.#window.hasGuessed) guessed.push(rows[i]);
    });
    if (guessed.length > 0) status.remark(guessed[0], "monthFirst", guessed.length);
  }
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
