import { expect, test } from "vitest";
import { withKernel } from "../../src/kernel/scratch.js";
import { encodeStrings } from "../../src/kernel/strings.js";
import { Table } from "../../src/kernel/table.js";
import { seeded } from "../support/random.js";

test.each([0, 1, 2, 7, 64, 3000])("%i rows are numbered as a Map would number them", (count) => {
  const random = seeded(`distinct ${count}`);
  const value = () => "a".repeat(random.below(19)) + random.pick(["", "b", "c"]);
  const columns = [0, 1].map(() => Array.from({ length: count }, value));
  const rows = Uint32Array.from({ length: count }, (_, row) => row).filter(() => random.below(5));

  const { firsts, numbers } = withKernel((_, scratch) => {
    const table = new Table(scratch, count, 2);
    columns.forEach((values, column) => table.fill(column, encodeStrings(values)));
    return table.distinctRows(2, rows);
  });

  const keyOf = (row) => `${columns[0][row]} ${columns[1][row]}`;
  const distinct = [...new Set(Array.from(rows, keyOf))];
  expect(Array.from(firsts, keyOf)).toEqual(distinct);
  expect(Array.from(rows, (row) => distinct[numbers[row]])).toEqual(Array.from(rows, keyOf));
});
