import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { SHARED, detectWithStats, folderWith, needShared, widespread } from "../../support/cli.js";

const json = (line) => JSON.parse(widespread([...line.split(" "), "--output", "json"]).stdout);

test("plan has a row for every scheme, and says why one has no plan", () => {
  const { lines, stderr } = widespread("plan -a 10 -w 3 --events 100k-500k --fp 0.03".split(" "));
  expect(lines.map((line) => line.split(/ +/).slice(0, 2).join(" "))).toEqual([
    "SCHEME TRIPS",
    "raw 1",
    "tfs -",
    "otfs 1",
    "ctfs 1",
    "sieve 1",
    "sieve 3",
  ]);
  expect(lines[3]).toMatch(/29,195,000 +5 +0.03 +73 MB/);
  expect(stderr).toMatch(/if 10% of sightings are widespread.*\nNo plan for tfs/);
});

test("plan foretells the traffic on the real lists", (context) => {
  needShared(context);
  const folder = join(SHARED, "data/blocklists");
  const sizes = readdirSync(folder).map(
    (file) => detectWithStats(join(folder, file), "-w", 1, "--fp", 0.5).stats.sightings,
  );
  const share = detectWithStats(folder, "-w", 3).stats.steps.at(-1).kept / 1_560_575;

  for (const { scheme, trips, bytes } of json(
    `plan -w 3 --events ${sizes.join()} --share ${share} --fp 0.001`,
  )) {
    if (trips !== 1 || scheme === "otfs") continue;
    const { bytesUp, bytesDown } = detectWithStats(
      folder,
      "-w",
      3,
      "--fp",
      0.001,
      "--trips",
      1,
      "--scheme",
      scheme,
    ).stats;
    expect(Math.abs(bytes / (bytesUp + bytesDown) - 1), scheme).toBeLessThan(0.05);
  }
});

test("simulate repeats with its seed, in every form", () => {
  const line = "simulate -a 5 --events 2k --fp 0.1 --repetitions 3";
  const rows = json(line);

  expect(rows.map(({ scheme, misses }) => `${scheme} ${misses}`)).toEqual([
    "raw 0",
    "tfs 0",
    "otfs 0",
    "ctfs 0",
    "sieve 0",
  ]);
  expect(rows[4].worstFp).toBeGreaterThan(rows[4].averageFp);
  expect(rows[4].worstFp).toBeLessThan(0.1);
  expect(json(line)).toEqual(rows);
  expect(widespread([...line.split(" "), "--output", "csv"]).lines[0]).toBe(
    Object.keys(rows[0]).join(),
  );
  expect(widespread(line.split(" ")).lines[5]).toMatch(/^sieve .* ± /);
});

test.each([
  ["plan -w 3 --events 5k", /give --monitors/],
  ["plan -a 2 -w 3 --events 5k", /from 1 to 2/],
  ["plan -a 2 -w 2 --events 1,2,3", /3 sizes, for 2 monitors/],
  ["plan -a 3 -w 2 --events many", /such as 50k/],
  ["plan -a 3 -w 2 --events 5k --share 20", /from 0 to 1/],
  ["simulate --repetitions 0", /--repetitions/],
])("%s is refused", (line, words) => {
  expect(widespread(line.split(" "))).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(words),
  });
});

test("reproduce writes every figure, and a report that needs no other file", () => {
  const cwd = folderWith();
  const { status, stderr } = widespread(
    "reproduce --out out --largest 1000 --repetitions 1".split(" "),
    { cwd, env: { WIDESPREAD_SHARED: cwd } },
  );
  expect({ status, stderr }).toEqual({
    status: 0,
    stderr: expect.stringMatching(/data sets were not found/),
  });

  const names = [
    "alternatives",
    "coders",
    "compressed-filters",
    "false-hops",
    ...[2, 3, 4, 5, 6].map((n) => `figure-${n}`),
    "peer-to-peer",
    "where-it-loses",
  ];
  expect(readdirSync(join(cwd, "out")).sort()).toEqual(
    [...names.flatMap((name) => [`${name}.csv`, `${name}.svg`]), "report.html"].sort(),
  );

  const report = readFileSync(join(cwd, "out/report.html"), "utf8");
  expect(report).not.toMatch(/src=|href=|NaN|undefined/);
  for (const stated of [
    "0.86",
    "0.18",
    "0.03",
    "0.0004",
    "0.0002",
    "0.0008",
    "0.0028",
    "583 Mb",
    "38 Mb",
  ]) {
    expect(report).toContain(`<td class="number">${stated}<td class="number">`);
  }
});
