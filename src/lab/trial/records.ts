// The hits and logins that a rule takes from old logs, from all files, in the order of their times.
import { randomBytes } from "node:crypto";
import type { Source } from "../../detect/find-sources.js";
import { LimitError } from "../../errors.js";
import { fieldsOf } from "../../events/text.js";
import type { Hits } from "../../events/window.js";
import { type ReadOptions, readFile } from "../../ingest/read-file.js";
import type { FileReport } from "../../ingest/report.js";
import type { Attempts } from "../../ingest/select/attempts.js";
import type { HitDetails, Moment, Timeline } from "../../ingest/select/time-window.js";
import { type Strings, hashKeyOf, stringAt, stringsOf } from "../../kernel/strings.js";
import { MONITORS_MAX, TRIAL_EVENTS_MAX, TRIAL_RECORDS_MAX } from "../../limits.js";
import { idsOf } from "../../monitor/rules/ids.js";

/** It stands in for the present, so that no record is from the future by this machine's clock. */
const END_OF_TIME = Date.UTC(10_000, 0);

/** A `guess` is a hit that may have been a wrong password. The last two kinds are no hits. */
const KINDS = ["hit", "guess", "login", "proxy"] as const;

export interface LogRecord {
  readonly kind: (typeof KINDS)[number];
  readonly time: number;
  /** The index of its monitor in `monitors`. */
  readonly monitor: number;
  /** For a hit, the number of its event, and how often it happened. */
  readonly event: number;
  readonly repeats: number;
  /** The ids of its source address and its user, as in a monitor's hit log. */
  readonly address: number;
  readonly user: number;
}

/** A record is stored as this many numbers: its fields, and the index of its file. */
const WIDTH = 8;

export class Records {
  readonly reports: FileReport[] = [];
  readonly monitors: string[] = [];
  /** By their ids, the addresses that log in or are proxies, and the users who log in. */
  readonly addressTexts = new Map<number, string>();
  readonly userTexts = new Map<number, string>();
  length = 0;

  readonly #key = hashKeyOf(randomBytes(16));
  readonly #monitorIndexes = new Map<string, number>();
  /** Each event's bytes as Latin-1, by its number, and the other way round. */
  readonly #events: string[] = [];
  readonly #eventNumbers = new Map<string, number>();
  /** For each file, the sum of its first and last times, by which rotated files are ordered. */
  readonly #fileAges: number[] = [];
  #numbers = new Float64Array(1024 * WIDTH);
  #order = new Uint32Array(0);

  /** Records from this long before `reading.since` are kept too, since logins are judged by them. */
  constructor(
    private readonly reading: ReadOptions,
    private readonly historyMs: number,
  ) {}

  async read(sources: readonly Source[], onRead: (bytes: number) => void): Promise<void> {
    const { since = -Infinity, until, monitorBy } = this.reading;
    const historySince = since - this.historyMs;
    const moment = { now: END_OF_TIME, since, until, historySince, arrival: NaN };

    for (const { name, files } of sources) {
      if (monitorBy === undefined) this.#indexOfMonitor(name);
      const timeline: Timeline = {
        moment: () => moment,
        add: (hits, details) => {
          this.#addBatch(name, hits, details, moment);
          return undefined;
        },
      };
      for (const path of files) {
        const first = this.length;
        this.reports.push(...(await readFile(path, this.reading, timeline, onRead)));
        const hasRecords = this.length > first;
        this.#fileAges.push(hasRecords ? this.#timeOf(first) + this.#timeOf(this.length - 1) : 0);
      }
    }
    this.#sort();
  }

  /** The record at a place in the order of time. */
  at(place: number): LogRecord {
    const numbers = this.#numbers;
    const start = this.#order[place] * WIDTH;
    return {
      time: numbers[start],
      kind: KINDS[numbers[start + 1]],
      monitor: numbers[start + 2],
      event: numbers[start + 3],
      repeats: numbers[start + 4],
      address: numbers[start + 5],
      user: numbers[start + 6],
    };
  }

  /** Past the last record, it is Infinity. */
  timeAt(place: number): number {
    return place < this.length ? this.#timeOf(this.#order[place]) : Infinity;
  }

  /** The values of the fields of some events. */
  fieldsOf(events: readonly number[]): string[][] {
    return fieldsOf(stringsOf(events.map((event) => Buffer.from(this.#events[event], "latin1"))));
  }

  #timeOf(index: number): number {
    return this.#numbers[index * WIDTH];
  }

  /** Records of one moment stay in the order of their lines, and an older file's come first. */
  #sort(): void {
    const ageOf = (index: number): number => this.#fileAges[this.#numbers[index * WIDTH + 7]];
    const indexes = Array.from({ length: this.length }, (_, index) => index);
    indexes.sort((a, b) => this.#timeOf(a) - this.#timeOf(b) || ageOf(a) - ageOf(b));
    this.#order = Uint32Array.from(indexes);
  }

  #addBatch(source: string, hits: Hits, details: HitDetails, moment: Moment): void {
    const { rows, repeats, monitors, attempts } = details;
    const indexes = monitors?.values.map((name) => (name === "" ? -1 : this.#indexOfMonitor(name)));
    const monitorOf = (row: number): number =>
      monitors && indexes ? indexes[monitors.indexByRow[row]] : this.#indexOfMonitor(source);
    const clientOf = this.#clientsIn(attempts);

    const { historySince = -Infinity, until = Infinity } = moment;
    const marks = (attempts?.marks ?? []).filter(
      ({ row, time }) => time >= historySince && time < until && monitorOf(row) >= 0,
    );
    let nextMark = 0;
    const addMarksBefore = (end: number): void => {
      for (; attempts && nextMark < marks.length && marks[nextMark].row < end; nextMark++) {
        const { kind, row, time } = marks[nextMark];
        const { address, user } = clientOf(row);
        this.#append({ kind, time, monitor: monitorOf(row), event: 0, repeats: 0, address, user });
        noteText(this.addressTexts, address, attempts.addresses, row);
        if (kind === "login") noteText(this.userTexts, user, attempts.users, row);
      }
    };

    const events = new Map<number, number>();
    rows.forEach((row, i) => {
      addMarksBefore(row);
      const index = hits.indexes[i];
      const event = events.get(index) ?? this.#numberOfEvent(hits.events, index);
      events.set(index, event);

      const { address, user } = clientOf(row);
      const kind = user !== 0 && attempts?.isGuess(row) ? "guess" : "hit";
      const [time, monitor] = [hits.times[i], monitorOf(row)];
      this.#append({ kind, time, monitor, event, repeats: repeats?.[row] ?? 1, address, user });
    });
    addMarksBefore(Infinity);
  }

  /** Returns a function that gives the ids of a row's address and user. */
  #clientsIn(attempts: Attempts | undefined): (row: number) => { address: number; user: number } {
    if (!attempts) return () => ({ address: 0, user: 0 });

    const { addresses, users } = attempts;
    const addressIds = idsOf(addresses.values, this.#key);
    const userIds = Uint32Array.from(idsOf(users.values, this.#key));
    return (row) => ({
      address: addressIds[addresses.indexByRow[row]],
      user: userIds[users.indexByRow[row]],
    });
  }

  #append({ time, kind, monitor, event, repeats, address, user }: LogRecord): void {
    checkRoom(this.length, TRIAL_RECORDS_MAX, "records");
    if (this.length * WIDTH === this.#numbers.length) {
      const larger = new Float64Array(2 * this.#numbers.length);
      larger.set(this.#numbers);
      this.#numbers = larger;
    }

    const file = this.#fileAges.length;
    const fields = [time, KINDS.indexOf(kind), monitor, event, repeats, address, user, file];
    this.#numbers.set(fields, this.length++ * WIDTH);
  }

  #numberOfEvent(events: Strings, index: number): number {
    const bytes = stringAt(events, index).toString("latin1");
    const known = this.#eventNumbers.get(bytes);
    if (known !== undefined) return known;

    checkRoom(this.#events.length, TRIAL_EVENTS_MAX, "distinct events");
    this.#eventNumbers.set(bytes, this.#events.length);
    return this.#events.push(bytes) - 1;
  }

  #indexOfMonitor(name: string): number {
    const known = this.#monitorIndexes.get(name);
    if (known !== undefined) return known;
    if (this.monitors.length >= MONITORS_MAX)
      throw new LimitError(`the logs are of over ${MONITORS_MAX} monitors`);

    this.#monitorIndexes.set(name, this.monitors.length);
    return this.monitors.push(name) - 1;
  }
}

function noteText(
  texts: Map<number, string>,
  id: number,
  { values, indexByRow }: Attempts["addresses"],
  row: number,
): void {
  if (texts.has(id)) return;
  checkRoom(texts.size, TRIAL_EVENTS_MAX, "addresses or users that log in");
  texts.set(id, fieldsOf(stringsOf([stringAt(values, indexByRow[row])]))[0][0] ?? "");
}

function checkRoom(count: number, limit: number, what: string): void {
  if (count < limit) return;
  throw new LimitError(
    `the trial of a rule may hold ${limit} ${what}; narrow it with --since and --until`,
  );
}
