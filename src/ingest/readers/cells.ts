// Rewrites a table's cells in JavaScript, for the few formats whose values the kernel cannot use as
// they are.
import { encodeStrings } from "../../kernel/strings.js";
import type { Table } from "../../kernel/table.js";

const NO_VALUE = /^[\s"]*(-|0\.0\.0\.0)?[\s"]*$/;

const rowsUpTo = (count: number): number[] => Array.from({ length: count }, (_, row) => row);

/** Changes the first `rows` values of a column, in order. */
export function rewriteColumn(
  table: Table,
  column: number,
  change: (text: string) => string,
  rows = table.rows,
): void {
  table.rewrite(column, rowsUpTo(rows), (text) => change(text));
}

/** Fills the empty cells of `column` from the column `from`. `-` and `0.0.0.0` count as empty. */
export function fillGaps(table: Table, column: number, from: number): void {
  const all = rowsUpTo(table.rows);
  const own = table.texts(column, all);
  const gaps = all.filter((row) => own[row].length < 16 && NO_VALUE.test(own[row]));
  table.fill(column, encodeStrings(table.texts(from, gaps)), gaps);
}
