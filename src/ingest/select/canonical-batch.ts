// A batch of records whose values are canonical. What one consumer derives from it, all share.
import type { Table } from "../../kernel/table.js";
import type { Stamps } from "./stamps.js";

/** A column's distinct values as text, and for each of the batch's `rows` the index of its value. */
export interface Dictionary {
  readonly distinct: readonly string[];
  readonly indexes: Uint32Array;
}

export class CanonicalBatch {
  #stamps: Stamps | undefined;
  readonly #dictionaries = new Map<number, Dictionary>();

  constructor(
    readonly table: Table,
    /** For each column and row, an index into VALUE_FLAWS: zero if there is a value. */
    readonly flaws: readonly Uint8Array[],
    /** The rows that any consumer wants. Only their values are sure to be canonical. */
    readonly rows: Uint32Array,
    private readonly readStamps: () => Stamps,
  ) {}

  /** The records' own times. They are read when the first consumer asks. */
  get stamps(): Stamps {
    return (this.#stamps ??= this.readStamps());
  }

  dictionary(column: number): Dictionary {
    const dictionary =
      this.#dictionaries.get(column) ?? dictionaryOf(this.table.texts(column, this.rows));
    this.#dictionaries.set(column, dictionary);
    return dictionary;
  }
}

function dictionaryOf(texts: readonly string[]): Dictionary {
  const indexByText = new Map<string, number>();
  const indexes = new Uint32Array(texts.length);
  texts.forEach((text, i) => {
    const index = indexByText.get(text) ?? indexByText.size;
    if (index === indexByText.size) indexByText.set(text, index);
    indexes[i] = index;
  });
  return { distinct: [...indexByText.keys()], indexes };
}
