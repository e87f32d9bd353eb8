// Runs a condition over a batch of records.
import { UsageError } from "../../errors.js";
import type { Marks } from "../../kernel/marks.js";
import type { Table } from "../../kernel/table.js";
import { compileExpression } from "../regular-expression.js";
import { type ClockOptions, readGivenTime } from "../time.js";
import type { Column } from "./columns.js";
import type { Comparison, Condition } from "./condition.js";
import { sharedValueSetOf } from "./values.js";

/** A batch whose columns are canonical. */
export interface Rows {
  readonly table: Table;
  /** For each column and row, zero if there is a value. */
  readonly flaws: readonly Uint8Array[];
  /** The rows that are still of interest. The marks of the others mean nothing. */
  readonly live: Uint32Array;
}

export type Test = (rows: Rows) => Marks;

const ORDERS = {
  "<": (a: number, b: number) => a < b,
  "<=": (a: number, b: number) => a <= b,
  ">": (a: number, b: number) => a > b,
  ">=": (a: number, b: number) => a >= b,
};

/** A comparison is false for a record that lacks its field, whatever its operator. */
export function compileCondition(
  condition: Condition,
  columns: readonly Column[],
  clock: ClockOptions,
): Test {
  const compile = (inner: Condition): Test => compileCondition(inner, columns, clock);

  if ("field" in condition) {
    const index = columns.findIndex((column) => column.name === condition.field);
    return compileComparison(condition, index, columns[index], clock);
  }
  if ("not" in condition) {
    const test = compile(condition.not);
    return (rows) => test(rows).map((mark) => 1 - mark);
  }

  const isAny = "any" in condition;
  const tests = (isAny ? condition.any : condition.all).map(compile);
  const join = (first: Marks, second: Marks): Marks =>
    first.map((mark, row) => (isAny ? mark | second[row] : mark & second[row]));
  return (rows) => tests.map((test) => test(rows)).reduce(join);
}

function compileComparison(
  { operator, values }: Comparison,
  index: number,
  column: Column,
  clock: ClockOptions,
): Test {
  const isTime = column.meaning === "time";
  if (operator === "in" || operator === "not in") {
    const spelled = isTime
      ? values.map((value) => new Date(readGivenTime(value, clock)).toISOString())
      : values;
    const set = sharedValueSetOf(spelled, column, column.meaning);
    if (operator === "in") return ({ table }) => table.markIn(index, set);
    return ({ table, flaws }) =>
      table.markIn(index, set).map((mark, row) => Number(!mark && !flaws[index][row]));
  }

  if (operator === "~" || operator === "!~") {
    const expression = compileExpression(values[0]);
    return eachValue(index, (text) => expression.test(text) === (operator === "~"));
  }

  const bound = isTime ? readGivenTime(values[0], clock) : Number(values[0].trim() || NaN);
  if (Number.isNaN(bound))
    throw new UsageError(`${operator} compares numbers and times, and "${values[0]}" is neither`);
  return eachValue(index, (text) =>
    ORDERS[operator](isTime ? Date.parse(text) : Number(text), bound),
  );
}

function eachValue(index: number, passes: (text: string) => boolean): Test {
  return ({ table, live }) => {
    const marks = new Uint8Array(table.rows);
    table
      .texts(index, live)
      .forEach((text, i) => (marks[live[i]] = Number(text !== "" && passes(text))));
    return marks;
  };
}
