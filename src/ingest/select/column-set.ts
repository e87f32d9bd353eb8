// The columns that a file's consumers want between them, and how each is made canonical.
import { canonicalText } from "../../events/text.js";
import { encodeStrings } from "../../kernel/strings.js";
import { type Table, VALUE_FLAWS } from "../../kernel/table.js";
import type { ValueSet } from "../../kernel/value-set.js";
import { FIELD_TYPES } from "../fields.js";
import type { Batch, Schema } from "../format.js";
import { CanonicalBatch } from "./canonical-batch.js";
import { type Column, columnOf } from "./columns.js";
import { clientsBehind } from "./proxies.js";
import type { SourceSettings } from "./selection.js";
import { StampReader, type Stamps } from "./timestamps.js";
import { sharedValueSetOf } from "./values.js";

const MISSING = VALUE_FLAWS.indexOf("missingField");
const WRAPPING_FLAWS = [VALUE_FLAWS.indexOf("invalidAddress"), VALUE_FLAWS.indexOf("invalidPort")];

/** Columns are added with `indexOf` and `includeStamps`, before the first batch. */
export class ColumnSet {
  readonly columns: Column[] = [];
  readonly stampReader: StampReader;

  readonly #proxies: ValueSet | undefined;
  /** The names of the fields that the file is known to have. */
  readonly #known = new Set<string>();
  /** For each column, whether a value in it has had quotes or the like around it. */
  readonly #isWrapped: boolean[] = [];
  /** The records' times as they are written. It is the table's last column. */
  #stampColumn: Column | undefined;

  constructor(
    readonly schema: Schema,
    readonly settings: SourceSettings,
    writtenAt: number | undefined,
  ) {
    this.stampReader = new StampReader(settings, schema, writtenAt);
    this.#proxies = settings.proxies && sharedValueSetOf(settings.proxies, FIELD_TYPES.src_ip);
  }

  /** Returns the index of a field's column, which is added if nobody has wanted it yet. */
  indexOf(name: string, foldsCase: boolean): number {
    const column = columnOf(name, this.schema, foldsCase);
    const index = this.columns.findIndex(
      (other) => other.name === name && other.isFolded === column.isFolded,
    );
    if (index >= 0) return index;

    if (column.isKnown) this.#known.add(name);
    return this.columns.push(column) - 1;
  }

  includeStamps(): void {
    this.#stampColumn ??= columnOf("time", this.schema, false);
    if (this.#stampColumn.isKnown) this.#known.add("time");
  }

  /** For each column of the table, the file's own fields that can fill it. */
  sources(): (readonly string[])[] {
    if (this.#proxies) this.indexOf("forwarded_for", false);
    const all = this.#stampColumn ? [...this.columns, this.#stampColumn] : this.columns;
    return all.map(({ sources }) => sources);
  }

  isKnown(name: string): boolean {
    return this.#known.has(name);
  }

  /** Brings the values in these rows to their canonical bytes. Other rows may be left as they are. */
  canonicalize(batch: Batch, rows: Uint32Array, markedRows: readonly number[]): CanonicalBatch {
    const { table } = batch;
    const flaws = this.columns.map((_, index) => this.#canonicalizeColumn(table, index, rows));
    if (this.#proxies) this.#replaceProxies(table, this.#proxies, flaws, rows);
    return new CanonicalBatch(batch, flaws, rows, markedRows, () => this.#readStamps(table, rows));
  }

  #canonicalizeColumn(table: Table, index: number, rows: Uint32Array): Uint8Array {
    const { name, kind, meaning, prepare } = this.columns[index];

    // Addresses and ports mostly stand bare. Until one does not, unwrapping them is skipped.
    if (kind !== "any" && !this.#isWrapped[index]) {
      const flaws = table.canonicalize(index, kind);
      if (flaws.includes(0)) this.#known.add(name);
      this.#isWrapped[index] = WRAPPING_FLAWS.some((flaw) => flaws.includes(flaw));
      if (!this.#isWrapped[index]) return flaws;
    }
    this.#unwrap(table, index, kind !== "any");

    const rewrite = meaning === "time" ? (text: string) => this.stampReader.spell(text) : prepare;
    if (rewrite) table.rewriteDistinct(index, rows, rewrite);

    const flaws = table.canonicalize(index, kind);
    if (!this.#known.has(name) && flaws.some((flaw) => flaw !== MISSING)) this.#known.add(name);
    return flaws;
  }

  /** In any format, a dash in place of an address or a port means that there is none. */
  #unwrap(table: Table, index: number, isAddressOrPort: boolean): void {
    const { wrapping = {}, unescape = (text: string) => text } = this.schema;
    const encoded = table.unwrap(index, isAddressOrPort ? { ...wrapping, unset: "-" } : wrapping);
    table.rewrite(index, encoded, (text) => canonicalText(unescape(text)));
  }

  /** Where the source is a trusted proxy, puts the client that it has forwarded for in its place. */
  #replaceProxies(table: Table, proxies: ValueSet, flaws: Uint8Array[], live: Uint32Array): void {
    const forwarded = this.indexOf("forwarded_for", false);
    this.columns.forEach(({ meaning, kind }, index) => {
      if (meaning !== "src_ip") return;

      const isProxy = table.markIn(index, proxies);
      const rows = live.filter((row) => isProxy[row]);
      table.fill(index, encodeStrings(clientsBehind(table.texts(forwarded, rows), proxies)), rows);

      const fresh = table.canonicalize(index, kind);
      for (const row of rows) flaws[index][row] = fresh[row];
    });
  }

  #readStamps(table: Table, rows: Uint32Array): Stamps {
    const index = this.columns.length;
    this.#unwrap(table, index, false);
    return this.stampReader.readAll(table.texts(index, rows), rows, table.rows);
  }
}
