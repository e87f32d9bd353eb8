import { expect, test } from "vitest";
import { InputError, LimitError, UsageError, detect } from "../../src/index.js";
import { numbered } from "../support/random.js";

test("sets in, each monitor's answer and the statistics out", async () => {
  const { findings, answers, stats } = await detect(
    { web: ["a", "b", "b"], mail: new Set(["b", "c"]), vpn: ["c", "b"].values(), idle: [] },
    { threshold: 2 },
  );

  expect(findings).toEqual([
    { event: "b", monitors: ["web", "mail", "vpn"] },
    { event: "c", monitors: ["mail", "vpn"] },
  ]);
  expect(answers).toEqual({ web: ["b"], mail: ["b", "c"], vpn: ["b", "c"], idle: [] });
  expect(stats).toMatchObject({ scheme: "sieve", exact: true, monitors: 4, sightings: 6 });
});

test("monitors may be a Map or an array, under any name", async () => {
  const { answers } = await detect(new Map([["__proto__", ["a"]]]), { threshold: 1 });
  expect(Object.entries(answers)).toEqual([["__proto__", ["a"]]]);
  expect((await detect([["a"], ["a"]], { threshold: 2 })).answers).toEqual({ 0: ["a"], 1: ["a"] });
});

test("text comes back exactly as it was given", async () => {
  const odd = [
    "",
    " ",
    "\n",
    "\ufeffa",
    "e\u0301",
    "é",
    "# no comment",
    "::ffff:192.0.2.1",
    "\0",
    "😀",
  ];
  expect((await detect([odd, odd], { threshold: 2 })).answers[0].sort()).toEqual(odd.sort());
});

test("addresses match in any spelling, and nothing else passes for one", async () => {
  const options = { threshold: 2, kind: "addresses" };
  const { answers } = await detect(
    [["::ffff:192.0.2.1", "2001:DB8::1"], ["192.0.2.0/30"]],
    options,
  );
  expect(answers).toEqual({ 0: ["192.0.2.1"], 1: ["192.0.2.1"] });

  for (const wrong of ["", "host", "192.0.2.010", "0.0.0.0/0", "192.0.2.1\n192.0.2.2"]) {
    await expect(detect([["192.0.2.1", wrong], []], options)).rejects.toThrow(InputError);
  }
});

test.each([
  {},
  { fp: 0.01 },
  { scheme: "ctfs", fp: 0.01 },
  { scheme: "otfs", fp: 0.1 },
  { scheme: "raw" },
])("threads change neither the answer nor a byte of the statistics: %o", async (options) => {
  const sets = [numbered("a", 280_000), [...numbered("a", 5000), ...numbered("b", 280_000)]];
  const [alone, shared] = [
    await detect(sets, { ...options, threshold: 2, seed: 1, threads: 1 }),
    await detect(sets, { ...options, threshold: 2, seed: 1, threads: 3 }),
  ];

  expect(alone.stats.shards).toBeGreaterThan(1);
  expect(alone.findings.length).toBeGreaterThanOrEqual(5000);
  expect(JSON.stringify(shared)).toBe(JSON.stringify(alone));
});

test.each([
  [undefined, { threshold: 1 }, UsageError],
  [{}, { threshold: 1 }, UsageError],
  [[["a"]], undefined, UsageError],
  [[["a"]], { threshold: 2 }, UsageError],
  [[["a"]], { threshold: 1, threads: 0 }, UsageError],
  [[["a"]], { threshold: 1, kind: "hosts" }, UsageError],
  [["not a list"], { threshold: 1 }, UsageError],
  [[[7]], { threshold: 1 }, InputError],
  [[["\ud800"]], { threshold: 1 }, InputError],
  [[["é".repeat(40_000)]], { threshold: 1 }, LimitError],
])("bad input %# is a typed error", async (monitors, options, Class) => {
  await expect(detect(monitors, options)).rejects.toThrow(Class);
});
