import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { IPV4, pcap } from "../../support/captures.js";
import { detectIn, folderWith, widespread } from "../../support/cli.js";
import { lines } from "../../support/read.js";
import { SAMPLES, workbook } from "../../support/samples.js";

const SCANS = lines(
  "host,ip,port",
  "a,192.0.2.1,22",
  "b,192.0.2.1,22",
  "b,192.0.2.9,23",
  "c,192.0.2.9,23",
  "d,,",
  ",192.0.2.1,22",
);
const BY_HOST = ["scans", "--monitor-by", "host", "--key", "src_ip,dst_port"];
const H = "Mar  3 10:00:00 web1 sshd[41]: ";

test("one address is one event across every format, with no flags and names that lie", () => {
  const files = Object.fromEntries(SAMPLES.map(({ content }, i) => [`${i}.gz`, content]));
  const { lines: found, stderr } = detectIn(
    { ...files, list: "192.0.2.1\n" },
    ".",
    "-w",
    SAMPLES.length + 1,
    "--output",
    "jsonl",
  );

  expect(found.map((line) => JSON.parse(line).event)).toEqual([{ src_ip: "192.0.2.1" }]);
  expect(stderr).not.toMatch("warning");
});

test("a capture may come through a pipe", () => {
  const input = gzipSync(pcap([IPV4], { linkType: 101 }));
  expect(widespread(["detect", "-", "-w", 1, "--key", "dst_ip,dst_port"], { input }).lines).toEqual(
    ["198.51.100.2\t22"],
  );
});

test("--monitor-by makes a monitor of each value, even one with no events", () => {
  const { lines: found, stderr } = detectIn(
    { scans: SCANS },
    ...BY_HOST,
    "-w",
    2,
    "--output",
    "csv",
  );
  expect(found).toEqual([
    "src_ip,dst_port,count,monitors",
    '192.0.2.1,22,2,"a;b"',
    '192.0.2.9,23,2,"b;c"',
  ]);
  expect(stderr).toMatch(/of 4 monitors.*\n2 lines skipped/);
});

test("--exclude keeps addresses, ranges and values out, and counts them", () => {
  const found = (allowed, ...flags) =>
    detectIn({ scans: SCANS, allowed }, ...BY_HOST, "-w", 2, "--exclude", "allowed", ...flags);

  expect(found("# ours\n192.0.0.0/8 ; wide\n").lines).toEqual([]);
  expect(found("192.0.2.9")).toMatchObject({
    lines: ["192.0.2.1\t22"],
    stderr: expect.stringMatching(/2 sightings excluded/),
  });
  expect(found("22").lines).toEqual(["192.0.2.9\t23"]);
  expect(found("192.0.2.200", "--prefix", 24).lines).toEqual([]);
  expect(found("192.0.2.010")).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/allowed: line 1/),
  });
});

test("a field with a line break, a tab or a formula stays one harmless value", () => {
  const files = { a: lines(JSON.stringify({ user: "=1\n192.0.2.66\tx\x1b[0m", n: "1\n2" })) };
  const form = (name, key) => detectIn(files, "a", "-w", 1, "--key", key, "--output", name).lines;

  expect(form("plain", "user,n")).toEqual(["=1\\x0a192.0.2.66\\x09x\\x1b[0m\t1\\x0a2"]);
  expect(form("plain", "n")).toEqual(["1\\x0a2"]);
  expect(form("csv", "user")[1]).toMatch(/^"'=1\\x0a/);
});

test("a cut archive gives what was read, says so, and fails", () => {
  const result = detectIn(
    { a: gzipSync("192.0.2.1\n192.0.2.2\n").subarray(0, -4), b: "192.0.2.1\n" },
    ".",
    "-w",
    2,
  );
  expect(result).toMatchObject({ status: 1, lines: ["192.0.2.1"] });
  expect(result.stderr).toMatch(/error: a: the gzip data is cut short.*2 lines could be read/);
});

test("lines that give no event bring a warning with the likely cause", () => {
  const files = { auth: lines(`${H}Invalid user x from 192.0.2.1`), scans: SCANS };
  const { status, stderr } = detectIn(files, ".", "-w", 1, "--key", "src_ip,dst_port");
  expect(status).toBe(0);
  expect(stderr).toMatch(
    /warning: auth: it gives no events, from 1 line; the likely cause: a field of the key is missing/,
  );
});

test("a workbook's sheet of remarks is a warning, not a refusal", () => {
  const book = workbook({
    data: [
      ["ip", "n"],
      ["192.0.2.1", 1],
    ],
    remarks: [
      ["who", "what"],
      ["ann", "checked"],
    ],
  });
  expect(detectIn({ book }, "book", "-w", 1)).toMatchObject({
    status: 0,
    lines: ["192.0.2.1"],
    stderr: expect.stringMatching(/book \(remarks\)/),
  });
});

test.each([
  ["scans --key srcip2", 2, /no field "srcip2"; the input has src_ip, dst_port, host, ip, port/],
  ["scans --where user=root", 2, /no field "user"/],
  ["scans --monitor-by sensor", 2, /no field "sensor"/],
  ["scans --since 24h", 2, /no field "time"/],
  ["scans --since 3/4/2025", 2, /no clear time/],
  ["scans --since 1h --until 2h", 2, /earlier than/],
  ["scans --timezone Mars/Olympus", 2, /no time zone/],
  ["scans --key ip,ip", 2, /stand once/],
  ["scans --format xml", 2, /no format "xml"/],
  ["scans --pattern abc", 2, /named group/],
  ["scans --min-hits 0", 2, /--min-hits/],
  ["scans --monitor-by host -w 5", 2, /from 1 to 4/],
  ["list --key typo", 2, /no field "typo"/],
  [
    "words",
    2,
    /words: it is a table with no obvious key; choose one with --key from Query, Country/,
  ],
  ["odd", 1, /odd: it looks like a log.*not recognised/],
])("detect %s is refused", (args, status, words) => {
  const files = {
    scans: SCANS,
    list: "192.0.2.1\n",
    words: "Query,Country\nnews,Peru\n",
    odd: "10:00:00 refused 192.0.2.1\n",
  };
  expect(detectIn(files, "-w", 1, ...args.split(" "))).toMatchObject({
    status,
    stdout: "",
    stderr: expect.stringMatching(words),
  });
});

describe("explain", () => {
  const explain = (content, ...flags) =>
    widespread(["explain", "file", ...flags], { cwd: folderWith({ file: content }) });

  test("shows the format, the fields, the events, and each kind of skip", () => {
    const log = lines(
      `${H}Invalid user x from 192.0.2.1 port 4000`,
      `${H}Server listening`,
      "\x1b[2Jstray",
      `${H}Received signal 15`,
    );
    expect(explain(gzipSync(log)).lines).toEqual([
      "File:     file",
      "Format:   syslog in gzip",
      "Common:   time (logged), src_ip, src_port, action, user",
      "Fields:   src_ip, src_port, user, action, logged, host, program",
      "Read:     4 lines, of which 1 gave an event",
      "Skipped:  2 lines: not a message about a remote address",
      `            such as line 2 ("${H}Server listening")`,
      "          1 line: not in the file's format, or cut short",
      '            such as line 3 ("\\x1b[2Jstray")',
      "Key:      src_ip",
      "Events:   1 distinct, such as:",
      "          192.0.2.1",
    ]);
  });

  test("shows a table's fields when it has no obvious key", () => {
    expect(explain("Query,Country\nnews,Peru\n")).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/Fields: +Query, Country\nWarning: .*--key/),
    });
  });
});
