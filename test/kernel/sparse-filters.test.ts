import fc from "fast-check";
import { expect, test } from "vitest";
import { countSetBits, setCells, testCells, thresholdBitmaps } from "../../src/kernel/bitmap.js";
import { drawCells } from "../../src/kernel/event-cells.js";
import { markedIndexes, packMarks, unpackMarks } from "../../src/kernel/marks.js";
import { withKernel } from "../../src/kernel/scratch.js";
import {
  Candidates,
  cellsByCount,
  markShared,
  putCells,
  takeCells,
} from "../../src/kernel/sparse-filters.js";
import { cellOf, compare, sipHash13, sortedDistinct } from "../support/naive.js";
import { seeded } from "../support/random.js";
import { KEY } from "../support/strings.js";

const hash = fc.bigInt(0n, 2n ** 64n - 1n);
const size = fc.integer({ min: 0, max: 62 }).chain((bits) => fc.bigInt(1n, 2n ** BigInt(bits)));
const bitsOf = (bytes) =>
  [...bytes].flatMap((byte) => Array.from({ length: 8 }, (_, i) => (byte >> i) & 1));

test("an event's cells are those of the specification", () => {
  fc.assert(
    fc.property(fc.string({ unit: "binary" }), fc.maxSafeNat(), (event, most) => {
      const cells = Math.max(1, most);
      const expected = [0, 1, 2].map((draw) =>
        cellOf(sipHash13(KEY, Buffer.from(event)), draw, cells),
      );
      expect([...drawCells(event, KEY, 3, cells).subarray(0, 3)]).toEqual(expected.map(Number));
    }),
  );
});

test("candidates occupy floor(hash × m / 2^64), and those in marked cells are kept", () => {
  fc.assert(
    fc.property(fc.array(hash, { size: "medium" }), size, (unsorted, cells) => {
      const hashes = unsorted.sort(compare);
      const own = hashes.map((value) => cellOf(value, 0, cells));
      withKernel((_, scratch) => {
        const candidates = new Candidates(scratch, BigUint64Array.from(hashes));
        const occupied = [...takeCells(candidates.occupiedCells(cells))];
        expect(occupied).toEqual(sortedDistinct(own));

        candidates.keepInMarkedCells(
          cells,
          Uint8Array.from(occupied, (cell) => Number(cell % 2n)),
        );
        expect([...candidates.indexes()]).toEqual([...own.keys()].filter((i) => own[i] % 2n));
      });
    }),
  );
});

test.each([40n, 2n ** 40n])("shared cells are marked, among cells spread over %d", (spread) => {
  const lists = fc.array(fc.uniqueArray(fc.bigInt(0n, 40n), { size: "medium", maxLength: 30 }));
  fc.assert(
    fc.property(lists, fc.integer({ min: 1, max: 6 }), (small, threshold) => {
      const cells = small.map((list) =>
        list.map((cell) => 7n + (cell * spread) / 40n).sort(compare),
      );
      const votes = (cell) => cells.filter((list) => list.includes(cell)).length;

      const marks = withKernel((_, scratch) =>
        markShared(
          cells.map((list) => putCells(scratch, BigUint64Array.from(list))),
          threshold,
        ),
      );
      expect(marks.map((own) => [...own])).toEqual(
        cells.map((list) => list.map((cell) => Number(votes(cell) >= threshold))),
      );
    }),
  );
});

test.each([
  ["even", (random) => random.bigBelow(2n ** 64n)],
  ["few", (random) => random.bigBelow(9n)],
  ["clustered at every scale", (random) => random.bigBelow(2n ** BigInt(1 + random.below(64)))],
])("the sort orders %s keys", (_, draw) => {
  for (const count of [0, 1, 24, 25, 1000, 40_000]) {
    const random = seeded(count);
    const keys = BigUint64Array.from({ length: count }, () => draw(random));
    expect([...cellsByCount([keys], 1)]).toEqual(sortedDistinct(keys));
  }
});

test("bitmaps are set and tested at the cells of the specification", () => {
  const hashes = fc.bigUint64Array({ maxLength: 40 });
  fc.assert(
    fc.property(hashes, hashes, fc.integer({ min: 1, max: 300 }), (added, asked, cells) => {
      const cellsOf = (value) => [0, 1, 2].map((draw) => Number(cellOf(value, draw, cells)));
      const expected = new Set([...added].flatMap(cellsOf));

      const bitmap = new Uint8Array(Math.ceil(cells / 8));
      setCells(bitmap, cells, 3, added);
      expect(bitsOf(bitmap).flatMap((bit, cell) => (bit ? cell : []))).toEqual(
        sortedDistinct(expected),
      );
      expect(countSetBits(bitmap)).toBe(expected.size);
      expect([...testCells(bitmap, cells, 3, asked)]).toEqual(
        [...asked].map((value) => Number(cellsOf(value).every((cell) => expected.has(cell)))),
      );
    }),
  );
});

test("bitmaps are counted against every threshold", () => {
  const random = seeded("bitmaps");
  for (const count of [1, 2, 5, 17, 40]) {
    const bitmaps = Array.from({ length: count }, () => random.bytes(37));
    const rows = bitmaps.map(bitsOf);
    for (let threshold = 1; threshold <= count + 1; threshold++) {
      const expected = rows[0].map((_, cell) =>
        Number(rows.filter((row) => row[cell]).length >= threshold),
      );
      expect(bitsOf(thresholdBitmaps(bitmaps, threshold))).toEqual(expected);
    }
  }
});

test("marks pack into bits and back", () => {
  fc.assert(
    fc.property(fc.uint8Array({ max: 1, maxLength: 100, size: "max" }), (marks) => {
      const padding = Array((8 - (marks.length % 8)) % 8).fill(0);
      expect(bitsOf(packMarks(marks))).toEqual([...marks, ...padding]);
      expect(unpackMarks(packMarks(marks), marks.length)).toEqual(marks);
      expect([...markedIndexes(marks)]).toEqual([...marks.keys()].filter((i) => marks[i]));
    }),
  );
});
