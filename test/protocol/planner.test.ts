import fc from "fast-check";
import { expect, test } from "vitest";
import { LimitError, UsageError } from "../../src/errors.js";
import { falsePositiveBound } from "../../src/filters/sizing.js";
import { planRound } from "../../src/protocol/index.js";

const sizesOf = (counts) => counts.map((events) => ({ events, bytes: 8 * events }));

/** The paper's setting: ten monitors with 100,000 to 500,000 events. */
const PAPER = sizesOf([100, 150, 200, 250, 300, 350, 400, 450, 480, 500].map((k) => 1000 * k));
const cellsPerEvent = (plan) => Number(plan.cells) / 500_000;

test("OTFS-II is Equations 14 and 16", () => {
  const plan = planRound(PAPER, { threshold: 3, scheme: "otfs", fp: 0.03 });
  expect(plan.hashes).toBe(5);
  expect(cellsPerEvent(plan)).toBeCloseTo((-8 * Math.log(0.03)) / Math.LN2 ** 2, 1);
});

test("CTFS-II is Equation 27", () => {
  const plan = planRound(PAPER, { threshold: 3, scheme: "ctfs", fp: 0.03 });
  expect(cellsPerEvent(plan)).toBeCloseTo(-8 / Math.log(1 - 0.03), 3);
});

test("TFS takes the k of one monitor, and OTFS-I the better neighbour of Equation 11", () => {
  const hashes = (scheme, bitsPerEvent) =>
    planRound(PAPER, { threshold: 3, scheme, bitsPerEvent }).hashes;
  expect([hashes("tfs", 8), hashes("tfs", 15)]).toEqual([6, 10]);
  expect([hashes("otfs", 8), hashes("otfs", 25), hashes("otfs", 30)]).toEqual([1, 2, 3]);
});

test("CTFS-I fits 92 cells an event into 7.92 bits, as Mitzenmacher's table has it", () => {
  const plan = planRound(PAPER, { threshold: 3, scheme: "ctfs", bitsPerEvent: 7.923 });
  expect(cellsPerEvent(plan)).toBeCloseTo(92, 0);
});

test("the sieve is sized by the α largest sets, and m may pass 2^53", () => {
  const plan = planRound(PAPER, { threshold: 3, fp: 1e-10 });
  expect(plan.cells).toBeGreaterThan(2n ** 53n);
  expect((Number(plan.cells) * 1e-10) / 2_930_000).toBeCloseTo(1, 2);
});

test("a plan keeps its bound, and one percent fewer cells would not", () => {
  const counts = fc.array(
    fc.oneof(fc.integer({ min: 1, max: 5 }), fc.integer({ min: 1, max: 1e6 })),
    { minLength: 2 },
  );
  const schemes = fc.constantFrom("otfs", "ctfs", "sieve");
  fc.assert(
    fc.property(
      counts,
      fc.nat(),
      schemes,
      fc.double({ min: 1e-9, max: 0.9, noNaN: true }),
      (events, pick, scheme, fp) => {
        const threshold = 2 + (pick % (events.length - 1));
        const largest = events.toSorted((a, b) => b - a).slice(0, events.length - threshold + 1);
        const rivals = largest.reduce(
          (total, size) => total + (scheme === "sieve" ? size : largest[0]),
          0,
        );
        const { cells, hashes, fpBound } = planRound(sizesOf(events), { threshold, scheme, fp });

        expect(fpBound).toBeLessThanOrEqual(fp);
        expect(falsePositiveBound({ cells: Number(cells), hashes }, rivals)).toBe(fpBound);
        expect(
          falsePositiveBound({ cells: 0.99 * Number(cells) - 1, hashes }, rivals),
        ).not.toBeLessThanOrEqual(fp);
      },
    ),
  );
});

test("a round is exact unless a bound or a size is given without asking for that", () => {
  const isExact = (options) => planRound(PAPER, { threshold: 3, ...options }).exact;
  expect([{}, { fp: 0.1, exact: true }, { scheme: "raw", fp: 0.1 }].map(isExact)).toEqual([
    true,
    true,
    true,
  ]);
  expect([{ fp: 0.1 }, { budget: 1e7 }, { bitsPerEvent: 8 }].map(isExact)).toEqual([
    false,
    false,
    false,
  ]);
});

test.each([
  [{ threshold: 0 }, /from 1 to 10/],
  [{ threshold: 11 }, /from 1 to 10/],
  [{ threshold: 2.5 }, /whole number/],
  [{ fp: 0 }, /between 0 and 1/],
  [{ fp: 1 }, /between 0 and 1/],
  [{ fp: NaN }, /between 0 and 1/],
  [{ fp: 1e-20 }, /finer than a 64-bit hash/],
  [{ fp: 1e-20, scheme: "otfs" }, /finer than a 64-bit hash/],
  [{ fp: 0.03, scheme: "tfs" }, /tfs cannot keep/],
  [{ fp: 0.1, budget: 1e7 }, /only one of/],
  [{ budget: 1000 }, /too small/],
  [{ budget: 1e7, scheme: "raw" }, /too small/],
  [{ bitsPerEvent: 0.5 }, /too small/],
  [{ scheme: "best" }, /no scheme "best"/],
  [{ trips: 0 }, /trips/],
])("%o is refused", (options, words) => {
  const plan = () => planRound(PAPER, { threshold: 3, ...options });
  expect(plan).toThrow(UsageError);
  expect(plan).toThrow(words);
});

test("the remedy that a refusal names does work", () => {
  for (const [field, value, pattern] of [
    ["fp", 1e-20, /use (\S+) or more/],
    ["budget", 10, /give (\d+) or more/],
  ]) {
    const plan = (amount) => planRound(PAPER, { threshold: 3, [field]: amount });
    let remedy;
    try {
      plan(value);
    } catch (error) {
      remedy = Number(pattern.exec(error.message)[1]);
    }
    expect(plan(remedy).cells).toBeGreaterThan(0n);
    expect(() => plan(remedy * 0.8)).toThrow(UsageError);
  }
});

test("uncompressed filters of many gigabytes are refused at once", () => {
  const fleet = sizesOf(Array(1000).fill(1e6));
  expect(() => planRound(fleet, { threshold: 3, scheme: "otfs" })).toThrow(LimitError);
});
