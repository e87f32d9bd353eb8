import fc from "fast-check";
import { expect, test } from "vitest";
import { UsageError } from "../../src/errors.js";
import { BloomFilter, CompressedBloomFilter, ThresholdFilter } from "../../src/filters/index.js";
import { widespreadIn } from "../support/naive.js";

/** A filter's twelve cells, drawn. */
function draw(filter) {
  const bits = Buffer.from(filter.serialize()).readUInt16LE(31);
  return Array.from({ length: 12 }, (_, cell) => ((bits >> cell) & 1 ? "#" : ".")).join("");
}

test("the example of Section IV-C: three monitors, k = 2, w = 2, and one false positive", () => {
  const shape = { cells: 12, hashes: 2, key: Buffer.alloc(16).fill(165, 0, 1) };
  const filterOf = (...events) => new BloomFilter(shape).addAll(events);

  expect(draw(filterOf("e1"))).toBe(".#.#........");
  expect(draw(filterOf("e2"))).toBe("....#....#..");
  expect(draw(filterOf("e3"))).toBe("....#..#....");
  expect(draw(filterOf("e4"))).toBe("......#.#...");
  expect(draw(filterOf("e5"))).toBe(".......#...#");

  // Each monitor sends a Bloom filter. Only e1 is at two of them.
  const sets = [
    ["e1", "e2"],
    ["e1", "e3"],
    ["e4", "e5"],
  ];
  const sent = sets.map((events) => filterOf(...events));
  expect(draw(sent[0])).toBe(".#.##....#..");
  expect(draw(sent[1])).toBe(".#.##..#....");
  expect(draw(sent[2])).toBe("......###..#");

  // The coordinator keeps the cells that two filters have: those of e1, and two that are noise.
  const threshold = new ThresholdFilter(sent, 2);
  expect(draw(threshold.master)).toBe(".#.##..#....");

  // Each monitor gets the part of that which it set itself.
  const replies = sent.map((filter) => threshold.replyTo(filter));
  expect(draw(replies[0])).toBe(".#.##.......");
  expect(draw(replies[1])).toBe(".#.##..#....");
  expect(draw(replies[2])).toBe(".......#....");

  // Nobody misses e1. The second monitor also finds e3, whose cells e2 and e5 happened to set.
  const answers = sets.map((events, i) => events.filter((event) => replies[i].has(event)));
  expect(answers).toEqual([["e1"], ["e1", "e3"], []]);
});

test("no widespread event is missed, and plain and compressed filters agree on the rest", () => {
  const sets = fc.array(fc.array(fc.nat(30).map(String)), { minLength: 1 });
  fc.assert(
    fc.property(sets, fc.nat(), fc.integer({ min: 1, max: 200 }), (events, pick, cells) => {
      const threshold = 1 + (pick % events.length);
      const [plain, compressed] = [BloomFilter, CompressedBloomFilter].map((Class) => {
        const filters = events.map((own) => new Class({ cells, hashes: 2 }).addAll(own));
        const combined = new ThresholdFilter(filters, threshold);
        return events.map((own, i) =>
          own.filter((event) => combined.replyTo(filters[i]).has(event)),
        );
      });

      const truth = widespreadIn(events, threshold);
      const trueOnes = (lists) => lists.map((own) => own.filter((event) => truth.has(event)));
      expect(trueOnes(plain)).toEqual(trueOnes(events));
      expect(compressed).toEqual(plain);
    }),
  );
});

test("filters that would not line up are refused", () => {
  const shape = { cells: 64, hashes: 2 };
  const others = [
    new BloomFilter({ ...shape, cells: 63 }),
    new BloomFilter({ ...shape, hashes: 3 }),
    new BloomFilter({ ...shape, key: Buffer.alloc(16, 1) }),
    new CompressedBloomFilter(shape),
  ];
  for (const other of others) {
    expect(() => new ThresholdFilter([new BloomFilter(shape), other], 2)).toThrow(UsageError);
  }
  expect(() => new ThresholdFilter([new BloomFilter(shape)], 2)).toThrow(UsageError);
  expect(() => new ThresholdFilter([], 1)).toThrow(UsageError);
});
