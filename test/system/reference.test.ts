// The built command on the real lists and the reference workload.
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, describe, expect, test } from "vitest";
import { SHARED, detectWithStats, folderWith, needShared, run } from "../support/cli.js";

beforeEach(needShared);

const megabits = ({ bytesUp, bytesDown }) => (8 * (bytesUp + bytesDown)) / 1e6;

describe("the real lists", () => {
  const folder = join(SHARED, "data/blocklists");

  function addressesIn(file) {
    const lines = readFileSync(join(folder, file), "utf8").split("\n");
    const addresses = lines
      .filter((line) => /^\d/.test(line))
      .flatMap((line) => {
        const [address, length = 32] = line.split("/");
        const first = address.split(".").reduce((number, part) => number * 256 + Number(part), 0);
        return Array.from({ length: 2 ** (32 - length) }, (_, i) => first + i);
      });
    return new Set(addresses);
  }

  test("give exactly what an independent count gives", () => {
    const votes = new Map();
    for (const file of readdirSync(folder)) {
      for (const address of addressesIn(file)) votes.set(address, (votes.get(address) ?? 0) + 1);
    }

    for (const [threshold, count] of [
      [2, 49_258],
      [3, 9758],
      [5, 1530],
    ]) {
      const expected = [...votes]
        .filter(([, held]) => held >= threshold)
        .sort(([a, first], [b, second]) => second - first || a - b)
        .map(([address]) => [24, 16, 8, 0].map((shift) => (address >>> shift) & 255).join("."));

      const { lines, stats } = detectWithStats(folder, "-w", threshold);
      expect(lines).toHaveLength(count);
      expect(lines).toEqual(expected);
      expect(stats.sightings).toBe(1_560_575);
    }
  });

  test("take at most 5.3 Mb at a bound of 0.001", () => {
    expect(megabits(detectWithStats(folder, "-w", 3, "--fp", 0.001).stats)).toBeLessThanOrEqual(
      5.3,
    );
  });
});

describe("the paper's workload", () => {
  let folder;
  let expected;
  beforeEach(() => {
    if (folder) return;
    folder = join(folderWith(), "ids");
    run(process.execPath, [join(SHARED, "tools/workload.mjs"), folder]);
    expected = readFileSync(`${folder}.expected`, "utf8").split("\n").slice(0, -1);
  });

  test("is answered exactly", () => {
    expect(detectWithStats(folder, "-w", 3).lines.sort()).toEqual(expected);
  });

  test.each([
    ["otfs", 0.03, 583 * 0.98, 583 * 1.02],
    ["ctfs", 0.03, 38, 39.5],
    ["sieve", 0.03, 20, 24],
    ["sieve", 1e-9, 35, 40],
  ])("with %s at %d misses nothing, in %d to %d Mb", (scheme, fp, least, most) => {
    const { lines, stats } = detectWithStats(folder, "-w", 3, "--scheme", scheme, "--fp", fp);
    const found = new Set(lines);

    expect(expected.filter((event) => !found.has(event))).toEqual([]);
    expect(megabits(stats)).toBeGreaterThan(least);
    expect(megabits(stats)).toBeLessThanOrEqual(most);
  });

  test("takes at most 9.2 Mb at w = 8", () => {
    expect(megabits(detectWithStats(folder, "-w", 8, "--fp", 0.03).stats)).toBeLessThanOrEqual(9.2);
  });
});
