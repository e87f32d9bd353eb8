import fc from "fast-check";
import { expect, test } from "vitest";
import { holdersOf, rankHoldings, tallyNames } from "../../src/kernel/tally.js";
import { compare, holdersByEvent } from "../support/naive.js";
import { KEY, TWINS, itemsOf, stringsOf } from "../support/strings.js";

const tally = (lists, threshold) =>
  tallyNames(lists.map(stringsOf), [...lists.keys()], threshold, KEY);
const rowsOf = (holdings) =>
  itemsOf(holdings.events).map((event, i) => [String(event), holdersOf(holdings, i)]);

// Names that share long prefixes, end in zero bytes, or share a hash.
const name = fc.oneof(
  fc.string({ unit: fc.constantFrom("\0", "a", "aaaaaaa"), maxLength: 4 }),
  fc.constantFrom(...TWINS),
);

test("names are counted once for each sender, and ranked by holders and then by bytes", () => {
  fc.assert(
    fc.property(
      fc.array(fc.array(name, { size: "medium" })),
      fc.integer({ min: 1, max: 4 }),
      (lists, w) => {
        const holders = holdersByEvent(lists);
        const expected = [...holders]
          .filter(([, own]) => own.length >= w)
          .sort(([a, first], [b, second]) => second.length - first.length || compare(a, b));

        const found = tally(lists, w);
        expect(rowsOf(rankHoldings([found]))).toEqual(expected);
        expect(found.marks.map((marks) => [...marks])).toEqual(
          lists.map((list) => list.map((event) => Number(holders.get(event).length >= w))),
        );
      },
    ),
  );
});

test("names that differ only after 65,000 bytes are ranked", () => {
  const names = ["c", "a", "b"].map((last) => "x".repeat(65_000) + last);
  expect(rowsOf(rankHoldings([tally([names], 1)])).map(([event]) => event.at(-1))).toEqual([
    "a",
    "b",
    "c",
  ]);
});
