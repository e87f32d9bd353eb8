import { linkSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  BIN,
  detectIn,
  detectWithStats,
  folderWith,
  needProgram,
  run,
  widespread,
} from "../../support/cli.js";
import { numbered } from "../../support/random.js";

const FLEET = { a: "x\ny\nz\n", b: "y\nz\n", c: "z\n", empty: "" };

describe("addresses from the field", () => {
  test.each([
    ["192.0.2.19", "::ffff:192.0.2.19", ["192.0.2.19"]],
    ["2001:db8::20", "2001:DB8:0:0:0:0:0:20", ["2001:db8::20"]],
    ["fe80::22%eth0", "fe80::22%2", ["fe80::22"]],
    ["192.000.002.010", "192.0.2.10", ["192.0.2.10"]],
    ["192.0.2.0/30 ; comment", "192.0.2.1-192.0.2.4", ["192.0.2.1", "192.0.2.2", "192.0.2.3"]],
  ])("%s and %s", (a, b, expected) => {
    expect(detectIn({ a, b }, ".", "-w", 2).lines).toEqual(expected);
  });

  test("192.0.2.010 is skipped and counted, and the warning says why", () => {
    const { lines, stderr, status } = detectIn({ a: "192.0.2.1\n192.0.2.010\n" }, "a", "-w", 1);
    expect({ lines, status }).toEqual({ lines: ["192.0.2.1"], status: 0 });
    expect(stderr).toMatch(/a: line 2 \("192.0.2.010"\) skipped: ambiguous.*octal/);
    expect(stderr).toMatch(/1 line skipped/);
  });

  test("a range that is too wide names the line and suggests --prefix, which works", () => {
    const files = { a: "# bogons\n10.0.0.0/8\n2001:db8::/32\n", b: "10.1.2.3\n2001:db8:1:2::3\n" };
    expect(detectIn(files, ".", "-w", 2)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/^error: a: line 2: .*too wide.*--prefix 24,48\n$/),
    });
    expect(detectIn(files, ".", "-w", 2, "--prefix", "24,48").lines).toEqual([
      "10.1.2.0/24",
      "2001:db8:1::/48",
    ]);
  });
});

describe("monitors", () => {
  test.each([
    [1, ["z", "y", "x"]],
    [3, ["z"]],
    [4, []],
  ])("at w = %d, with an empty one among them", (threshold, expected) => {
    expect(detectIn(FLEET, ".", "-w", threshold)).toMatchObject({ status: 0, lines: expected });
  });

  const rotated = {
    "web/log": "x\n",
    "web/old/log.1": "x\ny\n",
    "mail/log": "y\n",
    ".hidden": "x\n",
  };

  test("a subfolder is one monitor, and hidden files are passed over aloud", () => {
    const { lines, stderr } = detectIn(rotated, ".", "-w", 2, "--output", "jsonl");
    expect(lines.map((line) => JSON.parse(line))).toEqual([
      { event: { line: "y" }, monitors: ["mail", "web"] },
    ]);
    expect(stderr).toMatch(/\.hidden passed over/);
  });

  test("files of one name are told apart by their paths, and - is standard input", () => {
    const args = ["detect", "web/log", "mail/log", "-", "-w", 2, "--output", "csv"];
    const { lines } = widespread(args, { cwd: folderWith(rotated), input: "x\ny\n" });
    expect(lines).toEqual(["line,count,monitors", 'x,2,"web/log;-"', 'y,2,"mail/log;-"']);
  });

  test("the same file twice is refused, under any name", () => {
    const cwd = folderWith({ "in/a": "x\n" });
    symlinkSync("in/a", join(cwd, "soft"));
    linkSync(join(cwd, "in/a"), join(cwd, "hard"));

    for (const twin of ["in/a", "./in/../in/a", "soft", "hard", "in"]) {
      const { status, stderr } = widespread(["detect", "in/a", twin, "-w", 2], { cwd });
      expect({ status, stderr }).toEqual({
        status: 2,
        stderr: expect.stringMatching(/would vote twice/),
      });
    }
  });
});

describe("output", () => {
  test("a table has the counts and the monitors", () => {
    expect(detectIn(FLEET, ".", "-w", 2, "--output", "table").lines).toEqual([
      "EVENT  COUNT  MONITORS",
      "z          3  a, b, c",
      "y          2  a, b",
    ]);
  });

  test("equally widespread addresses are in numerical order", () => {
    expect(detectIn({ a: "10.0.0.10\n::1\n10.0.0.9\n9.0.0.0\n" }, "a", "-w", 1).lines).toEqual([
      "9.0.0.0",
      "10.0.0.9",
      "10.0.0.10",
      "::1",
    ]);
  });

  test("a stranger's text stays text in every form", () => {
    const events = ['=HYPERLINK("x")', "a\x1b[2Jb\u009bc\u202ed"];
    const form = (name) => detectIn({ "\x1bm": events.join("\n") }, ".", "-w", 1, "--output", name);

    for (const name of ["plain", "table", "csv", "jsonl"]) {
      expect(form(name).stdout).not.toMatch(/[\x1b\u009b\u202e]/);
    }
    expect(form("plain").lines[1]).toBe("a\\x1b[2Jb\\x9bc\\u202ed");
    expect(form("csv").lines[1]).toBe(`"'=HYPERLINK(""x"")",1,\\x1bm`);
    expect(form("jsonl").lines.map((line) => JSON.parse(line).event.line)).toEqual(events);
  });

  test("the summary and --stats say what crossed the wire", () => {
    const { stats, stderr } = detectWithStats(folderWith(FLEET), "-w", 2, "--fp", "1e-16");
    expect(stats).toMatchObject({
      scheme: "sieve",
      monitors: 4,
      threshold: 2,
      sightings: 6,
      trips: 1,
      hashes: 1,
    });
    expect(BigInt(stats.cells)).toBeGreaterThan(2n ** 53n);
    expect(stats.fpBound).toBeLessThanOrEqual(1e-16);
    expect(stderr).toMatch(`${stats.bytesUp + stats.bytesDown} bytes crossed the wire`);
    expect(stderr).toMatch(`raw events would take ${stats.rawBytes} bytes`);
  });

  test("a blind round prints false positives too, the same ones for the same seed", () => {
    const folder = folderWith({
      a: numbered("a", 2000).join("\n"),
      b: numbered("b", 2000).join("\n"),
    });
    const found = (...args) => widespread(["detect", folder, "-w", 2, "--fp", 0.05, ...args]).lines;

    expect(found("--seed", 1).length).toBeGreaterThan(100);
    expect(found("--seed", 1)).toEqual(found("--seed", 1));
    expect(found()).not.toEqual(found());
    expect(found("--exact")).toEqual([]);
  });

  test("a closed pipe ends quietly", () => {
    const cwd = folderWith({ a: "10.0.0.0/14\n" });
    const pipeline = `set -o pipefail; "${process.execPath}" "${BIN}" detect a -w 1 | head -n 1`;
    expect(run("bash", ["-c", pipeline], { cwd })).toMatchObject({
      status: 0,
      stdout: "10.0.0.0\n",
      stderr: "",
    });
  });

  test("a terminal gets a table, and a progress bar once the work has taken a while", (context) => {
    needProgram(context, "script");
    // The bar is due after a set time. A clock that leaps stands in for long work.
    const cwd = folderWith({
      ...FLEET,
      ".clock.cjs": "let now = 0; performance.now = () => (now += 1000);",
    });
    const command = `"${process.execPath}" -r ./.clock.cjs "${BIN}" detect a b c -w 3`;
    const { stdout } = run("script", ["-qec", command, "/dev/null"], { cwd });

    expect(stdout).toMatch(/reading [█░]+ \d+%/);
    expect(stdout).toMatch(/counting [█░]+ \d+%/);
    expect(stdout).toMatch(/EVENT {2}COUNT {2}MONITORS\r\nz/);
  });
});

test.each([
  [". -w 0", 2, /from 1 to 4/],
  [". -w 5", 2, /from 1 to 4/],
  [". -w two", 2, /must be a number/],
  [".", 2, /required option '-w/],
  [". -w 2 --fp 1", 2, /between 0 and 1/],
  [". -w 2 --fp 1e-30", 2, /finer than a 64-bit hash/],
  [". -w 2 --budget 0.1kB", 2, /budget of 100 bytes is too small.*give \d+ or more/],
  [". -w 2 --budget 2Mb", 2, /number of bytes/],
  [". -w 2 --fp 0.1 --bits-per-event 8", 2, /only one of/],
  [". -w 2 --scheme best", 2, /raw, tfs, otfs, ctfs, sieve/],
  [". -w 2 --prefix 33,64", 2, /up to 32/],
  [". -w 2 --encoding klingon", 2, /no encoding/],
  [". -w 2 --stats a", 2, /would overwrite/],
  [". -w 2 --stats nowhere/stats.json", 1, /cannot write nowhere/],
  ["a nothing -w 2", 1, /nothing: there is no such file/],
  ["a .binary -w 2", 1, /\.binary: it is binary/],
])("detect %s is refused", (args, status, words) => {
  const result = detectIn(
    { ...FLEET, ".binary": Buffer.of(0, 1, 2, 3, 0, 255) },
    ...args.split(" "),
  );
  expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringMatching(words) });
  expect(result.stderr).not.toMatch(/^\s+at /m);
});

test("an error in a worker thread reads like any other", () => {
  const large = "some event or other\n".repeat(500_000);
  const files = { a: `${large}${large}`, b: `${large}0.0.0.0/0\n` };
  expect(detectIn(files, ".", "-w", 2, "--threads", 2)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^error: b: line 500001: [^\n]*\n$/),
  });
});
