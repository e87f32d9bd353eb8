// Who has tried to log in as whom, for each row of a batch. A rule that blocks needs this beside
// its events, to tell a user who mistypes from a guesser.
import type { Strings } from "../../kernel/strings.js";
import type { Batch } from "../format.js";
import type { CanonicalBatch, Dictionary } from "./canonical-batch.js";
import type { ColumnSet } from "./column-set.js";

/** A row that says something in an address's favour. */
export interface AddressMark {
  readonly kind: "login" | "proxy";
  readonly row: number;
  readonly time: number;
}

export interface Attempts {
  /** The rows' source addresses, never widened, and their user names, which may be empty. */
  readonly addresses: Dictionary<Strings>;
  readonly users: Dictionary<Strings>;
  /** In the order of their rows. */
  readonly marks: readonly AddressMark[];
  /** Whether a row may be a wrong password, as opposed to a client that left or a missing page. */
  isGuess(row: number): boolean;
  lineOf(row: number): string | Uint8Array;
}

/** The rows of a batch that are logins or come from a proxy. */
export function markedRowsOf({ evidence = [] }: Batch): number[] {
  const rows: number[] = [];
  for (let row = 0; row < evidence.length; row++)
    if (evidence[row] === "login" || evidence[row] === "proxy") rows.push(row);
  return rows;
}

export class AttemptReader {
  readonly #address: number;
  readonly #user: number;
  /** The column that tells guesses from other rows, and the test of its values. */
  readonly #outcome: { column: number; isGuess: (value: string) => boolean };

  /** Adds the columns that it needs to `columnSet`. */
  constructor(columnSet: ColumnSet) {
    this.#address = columnSet.indexOf("src_ip", false);
    this.#user = columnSet.indexOf("user", false);

    const { evidence, fields } = columnSet.schema;
    this.#outcome =
      evidence === "request" && fields.includes("status")
        ? { column: columnSet.indexOf("status", false), isGuess: (status) => status === "401" }
        : { column: columnSet.indexOf("action", false), isGuess: (action) => action !== "probe" };
  }

  /** `timeOf` gives the time at which a row counts. */
  read(batch: CanonicalBatch, timeOf: (row: number) => number): Attempts {
    const { source, flaws, markedRows } = batch;
    const marks = markedRows.flatMap((row): AddressMark[] => {
      const kind = source.evidence?.[row] === "login" ? "login" : "proxy";
      const time = timeOf(row);
      const hasValues = !flaws[this.#address][row] && (kind === "proxy" || !flaws[this.#user][row]);
      return hasValues && !Number.isNaN(time) ? [{ kind, row, time }] : [];
    });

    const outcomes = batch.texts(this.#outcome.column);
    const areGuesses = outcomes.values.map(this.#outcome.isGuess);
    return {
      addresses: batch.events([this.#address]),
      users: batch.events([this.#user]),
      marks,
      isGuess: (row) => areGuesses[outcomes.indexByRow[row]],
      lineOf(row) {
        const line = source.exampleOf(row);
        return source.shorten && typeof line === "string" ? source.shorten(line) : line;
      },
    };
  }
}
