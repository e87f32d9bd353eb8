// Compiles a condition of --where into a test that marks the rows of a batch which meet it.
import { UsageError } from "../../errors.js";
import type { Marks } from "../../kernel/marks.js";
import { compileExpression } from "../regular-expression.js";
import { type TimeOptions, readGivenTime } from "../time.js";
import type { CanonicalBatch } from "./canonical-batch.js";
import type { Column } from "./columns.js";
import type { Comparison, Condition } from "./condition.js";
import { sharedValueSetOf } from "./values.js";

/** The marks of rows outside `batch.rows` mean nothing. The caller may change the result. */
export type Test = (batch: CanonicalBatch) => Marks;

export interface ConditionContext {
  readonly columns: readonly Column[];
  /** Returns the index of a field in `columns`, and adds it there if it is new. */
  readonly indexOf: (field: string) => number;
  /** How to read the times that the condition gives. */
  readonly timeOptions: TimeOptions;
}

const ORDERS = {
  "<": (a: number, b: number) => a < b,
  "<=": (a: number, b: number) => a <= b,
  ">": (a: number, b: number) => a > b,
  ">=": (a: number, b: number) => a >= b,
};

/** A comparison is false for a record that lacks its field, whatever its operator. */
export function compileCondition(condition: Condition, context: ConditionContext): Test {
  if ("field" in condition) return compileComparison(condition, context);
  if ("not" in condition) {
    const test = compileCondition(condition.not, context);
    return (batch) => test(batch).map((mark) => 1 - mark);
  }

  const isAny = "any" in condition;
  const parts = isAny ? condition.any : condition.all;
  const tests = parts.map((part) => compileCondition(part, context));
  const combine = (marks: Marks, others: Marks): Marks => {
    for (let row = 0; row < marks.length; row++)
      marks[row] = isAny ? marks[row] | others[row] : marks[row] & others[row];
    return marks;
  };
  return (batch) => tests.map((test) => test(batch)).reduce(combine);
}

function compileComparison(
  { field, operator, values }: Comparison,
  { columns, indexOf, timeOptions }: ConditionContext,
): Test {
  const index = indexOf(field);
  const column = columns[index];
  const isTime = column.meaning === "time";

  if (operator === "in" || operator === "not in") {
    const spelled = isTime
      ? values.map((value) => new Date(readGivenTime(value, timeOptions)).toISOString())
      : values;
    const set = sharedValueSetOf(spelled, column, column.meaning);
    if (operator === "in") return ({ table }) => table.markIn(index, set);
    return ({ table, flaws }) =>
      table.markIn(index, set).map((mark, row) => Number(!mark && !flaws[index][row]));
  }

  if (operator === "~" || operator === "!~") {
    const expression = compileExpression(values[0]);
    return testOfText(index, (text) => expression.test(text) === (operator === "~"));
  }

  const bound = isTime ? readGivenTime(values[0], timeOptions) : Number(values[0].trim() || NaN);
  if (Number.isNaN(bound))
    throw new UsageError(`${operator} compares numbers and times, and "${values[0]}" is neither`);
  return testOfText(index, (text) =>
    ORDERS[operator](isTime ? Date.parse(text) : Number(text), bound),
  );
}

/** Values repeat a lot, so `passes` is asked once for each distinct value of a batch. */
function testOfText(column: number, passes: (text: string) => boolean): Test {
  return (batch) => {
    const { rows, table } = batch;
    const { values, indexByRow } = batch.texts(column);
    const results = values.map((text) => (text !== "" && passes(text) ? 1 : 0));

    const marks = new Uint8Array(table.rows);
    for (let i = 0; i < rows.length; i++) marks[rows[i]] = results[indexByRow[rows[i]]];
    return marks;
  };
}
