// A batch of records whose values are canonical. What one consumer derives from it, all share.
import { type Prefix, WHOLE_ADDRESS } from "../../kernel/list.js";
import type { Strings } from "../../kernel/strings.js";
import type { Table } from "../../kernel/table.js";
import type { Batch } from "../format.js";
import type { Stamps } from "./timestamps.js";

/** The distinct values of some columns, and by row the index of that row's value. */
export interface Dictionary<Values> {
  readonly values: Values;
  readonly indexByRow: Uint32Array;
}

export class CanonicalBatch {
  #stamps: Stamps | undefined;
  #span: [number, number] | undefined;
  readonly #texts = new Map<number, Dictionary<readonly string[]>>();
  readonly #events = new Map<string, Dictionary<Strings>>();

  constructor(
    /** The batch as its reader gave it. Its table has since been made canonical. */
    readonly source: Batch,
    /** For each column and row, an index into VALUE_FLAWS: zero if there is a value. */
    readonly flaws: readonly Uint8Array[],
    /** The rows that any consumer wants. Only their values are sure to be canonical. */
    readonly rows: Uint32Array,
    /** Those of `rows` that are logins or come from a proxy. */
    readonly markedRows: readonly number[],
    private readonly readStamps: () => Stamps,
  ) {}

  get table(): Table {
    return this.source.table;
  }

  /** The records' own times. They are read when the first consumer asks. */
  get stamps(): Stamps {
    return (this.#stamps ??= this.readStamps());
  }

  /** The earliest and the latest stamp of `rows`. Both are NaN if one of them is unreadable. */
  get span(): readonly [earliest: number, latest: number] {
    if (this.#span) return this.#span;

    const { times } = this.stamps;
    let [earliest, latest] = [Infinity, -Infinity];
    for (let i = 0; i < this.rows.length; i++) {
      earliest = Math.min(earliest, times[this.rows[i]]);
      latest = Math.max(latest, times[this.rows[i]]);
    }
    return (this.#span = [earliest, latest]);
  }

  /** A column's values as text. */
  texts(column: number): Dictionary<readonly string[]> {
    const known = this.#texts.get(column);
    if (known) return known;

    const { firsts, numbers } = this.table.copyColumns([column]).distinctRows(1, this.rows);
    const dictionary = { values: this.table.texts(column, firsts), indexByRow: numbers };
    this.#texts.set(column, dictionary);
    return dictionary;
  }

  /** The events that some columns make. Consumers with the same key get the same object. */
  events(columns: readonly number[], prefix = WHOLE_ADDRESS): Dictionary<Strings> {
    const id = `${columns.join()} /${prefix.ipv4} /${prefix.ipv6}`;
    const known = this.#events.get(id);
    if (known) return known;

    const keys = this.keys(columns, prefix);
    const { firsts, numbers } = keys.distinctRows(columns.length, this.rows);
    const dictionary = { values: keys.events(columns.length, firsts), indexByRow: numbers };
    this.#events.set(id, dictionary);
    return dictionary;
  }

  /** A table that begins with these columns, their addresses widened. `table` stays unchanged. */
  keys(columns: readonly number[], prefix: Prefix = WHOLE_ADDRESS): Table {
    const widens = prefix.ipv4 < WHOLE_ADDRESS.ipv4 || prefix.ipv6 < WHOLE_ADDRESS.ipv6;
    if (!widens && columns.every((column, i) => column === i)) return this.table;

    const keys = this.table.copyColumns(columns);
    if (widens) for (let column = 0; column < keys.columns; column++) keys.widen(column, prefix);
    return keys;
  }
}
