import { describe, expect, test } from "vitest";
import { CompressedBloomFilter } from "../../src/filters/index.js";
import { golombBytes, runHypercube } from "../../src/lab/baselines.js";
import { estimate } from "../../src/lab/estimate.js";
import { measureCoders, measureFilter } from "../../src/lab/figures/compression.js";
import { forecast } from "../../src/lab/forecast.js";
import { simulate } from "../../src/lab/simulation.js";
import { countWidespread, makeWorkload, spreadSizes } from "../../src/lab/workload.js";
import { planRound } from "../../src/protocol/index.js";
import { holdersByEvent } from "../support/naive.js";
import { itemsOf } from "../support/strings.js";

const namesIn = (set) => itemsOf(set).map((event) => event.toString("hex"));

describe("a workload", () => {
  const sizes = spreadSizes(10, 2000, 10_000);
  const { sets } = makeWorkload(sizes, 3, 1);
  const holders = holdersByEvent(sets.map(namesIn));

  test("has the sizes and the frequencies that were asked for, and repeats with its seed", () => {
    const count = (frequency) =>
      [...holders.values()].filter((own) => own.length === frequency).length;

    expect(sets.map((set) => set.hashes.length)).toEqual(sizes);
    expect(count(1) / count(2) / 8).toBeCloseTo(1, 1);
    expect(count(1) / count(3) / 27).toBeCloseTo(1, 1);
    expect(makeWorkload(sizes, 3, 1).sets[0].hashes).toEqual(sets[0].hashes);
    expect(makeWorkload(sizes, 3, 2).sets[0].hashes).not.toEqual(sets[0].hashes);
  });

  test("knows its own truth", () => {
    for (const threshold of [1, 3, 10]) {
      const due = sets.map(
        (set) => namesIn(set).filter((event) => holders.get(event).length >= threshold).length,
      );
      expect(sets.map((set) => countWidespread(set, threshold))).toEqual(due);
    }
  });

  test("may be lopsided, empty in part, or all shared", () => {
    expect(makeWorkload([0, 1, 5000], -50, 1).sets.map((set) => countWidespread(set, 2))).toEqual([
      0, 1, 1,
    ]);
  });
});

test.each([
  [spreadSizes(10, 4000, 20_000), 3, 3],
  [spreadSizes(10, 4000, 20_000), 1.5, 3],
  [spreadSizes(10, 4000, 20_000), 3, 8],
  [spreadSizes(200, 100, 500), 3, 10],
  [[50, 200, 1000, 3000, 80_000], 3, 2],
])(
  "a forecast for one trip is within 5%% of the measured traffic: case %#",
  (counts, zipf, threshold) => {
    const goals = [{ fp: 0.001 }, { fp: 0.2 }, { bitsPerEvent: 8 }, { fp: 0.03, exact: true }];
    const plans = [
      { scheme: "raw" },
      { scheme: "tfs", bitsPerEvent: 15 },
      ...["otfs", "ctfs", "sieve"].flatMap((scheme) =>
        goals.slice(0, scheme === "otfs" ? 3 : 4).map((goal) => ({ scheme, ...goal })),
      ),
    ].map((options) => ({ ...options, threshold, trips: 1 }));
    const sizes = counts.map((events) => ({ events, bytes: 8 * events }));

    for (const { options, bytes, share, misses } of simulate(
      { sizes: counts, zipf, repetitions: 1, seed: 1 },
      plans,
    )) {
      const expected = forecast(planRound(sizes, options), sizes, share);
      const ratio = (options.exact ? expected.exactBytes : expected.bytes) / bytes.mean;
      expect(Math.abs(ratio - 1), JSON.stringify(options)).toBeLessThan(0.05);
      expect(misses).toBe(0);
    }
  },
);

test.each([
  [14, 2, 0.0177],
  [92, 1, 0.0108],
])(
  "a compressed filter with m = %dn and k = %d takes 7.92 bits an event, and errs at %d",
  (cells, hashes, rate) => {
    const { fp, bits } = measureFilter(
      new CompressedBloomFilter({ cells: cells * 50_000, hashes }),
      50_000,
      400_000,
    );
    expect(bits).toBeCloseTo(7.92, 1);
    expect(fp / rate).toBeCloseTo(1, 1);
  },
);

test("our coder beats zlib on a sparse filter", () => {
  const { range, huffman, deflate } = measureCoders(0.01, 2 ** 20, 1);
  expect(range).toBeLessThan(1.005);
  expect(Math.min(huffman, deflate)).toBeGreaterThan(1.2);
});

test("the baselines do their job", () => {
  const { sets } = makeWorkload(Array(8).fill(5000), 2, 1);
  const { marks, trips } = runHypercube(sets, 0.001);
  const found = marks[0].reduce((total, mark) => total + mark, 0);

  expect(trips).toBe(3);
  expect(found - countWidespread(sets[0], 8)).toBeOneOf([0, 1, 2, 3]);
  // A Golomb code takes log2(range / n) + 1.47 bits for each hash, and the reply one more.
  expect((8 * golombBytes(sets, 8, 0.001)) / 40_000).toBeCloseTo(Math.log2(1000) + 2.47, 1);
});

test("a confidence interval uses Student's t", () => {
  expect(estimate([5])).toEqual({ mean: 5, margin: undefined });
  expect(estimate([1, 3]).margin).toBeCloseTo(12.706, 3);
  expect(estimate([1, 1, 1, 1, 1, 3, 3, 3, 3, 3]).margin).toBeCloseTo(2.262 / 3, 3);
});
