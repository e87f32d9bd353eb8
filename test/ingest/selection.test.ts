import { describe, expect, test } from "vitest";
import { UsageError } from "../../src/errors.js";
import { TimeParser } from "../../src/ingest/time.js";
import { eventsIn, lines, read } from "../support/read.js";

const TABLE = lines(
  "id,time,src_ip,dst_port,proto,user,bytes",
  "a,2025-03-01 10:00,192.0.2.1,22,TCP,root,5",
  "b,2025-03-02 10:00,10.1.2.3,23,6,Bob Jones,1500.5",
  "c,2025-03-03 10:00,2001:db8::1,53,udp,,40",
);

describe("--where", () => {
  test.each([
    ["dst_port = 22", "a"],
    ["dst_port in (22, 23)", "ab"],
    ["dst_port in 23-100", "bc"],
    ["dst_port not in [22]", "bc"],
    ["proto == 6", "ab"],
    ["src_ip in 10.0.0.0/8, 2001:db8::/32", "bc"],
    ["src_ip = ::ffff:192.0.2.1", "a"],
    ["src_ip in ::/0", "c"],
    ["src_ip not in 192.0.2.0-192.0.2.9", "bc"],
    ["src_ip ~ '^2001:'", "c"],
    ['user = "Bob Jones"', "b"],
    ["user != root", "b"],
    ["not user = root", "bc"],
    ["user !~ ^r", "b"],
    ["bytes > 40", "b"],
    ["bytes>=40 && bytes<1000", "c"],
    ["time >= 2025-03-02", "bc"],
    ["id = a or id = b and proto = udp", "a"],
    ["(id = a OR id = c) AND !(proto = udp)", "a"],
  ])("%s", async (where, ids) => {
    expect((await eventsIn(TABLE, { key: "id", where })).join("")).toBe(ids);
  });

  test.each([
    "dst_port",
    "dst_port =",
    "a = 1 b = 2",
    "(a = 1",
    'a = "open',
    "src_ip = 10.0.0.300",
    "dst_port = ssh",
    "bytes < many",
    "user ~ '('",
  ])("%s is refused", async (where) => {
    await expect(read(TABLE, { where })).rejects.toThrow(UsageError);
  });

  test("works on a list too, ranges and repeats included", async () => {
    const list = lines("192.0.2.0/30", "192.0.2.1-192.0.2.2", "10.0.0.1", "10.0.0.1");
    expect(await eventsIn(list, { where: "src_ip not in 10.0.0.0/8", minHits: 2 })).toEqual([
      "192.0.2.1",
      "192.0.2.2",
    ]);
  });
});

test("--prefix widens what --where has chosen, to the bytes that a list gives", async () => {
  const prefix = { ipv4: 24, ipv6: 48 };
  expect(await eventsIn(TABLE, { prefix, where: "src_ip != 10.1.2.3" })).toEqual([
    "192.0.2.0/24",
    "2001:db8::/48",
  ]);
});

test("--fold-case makes phrases one, in lists and tables alike", async () => {
  const phrases = ["Straße", "STRASSE", "strasse"];
  expect(await eventsIn(lines(...phrases), { foldCase: true })).toEqual(["strasse"]);
  expect(await eventsIn(lines("Query", ...phrases), { key: "query", foldCase: true })).toEqual([
    "strasse",
  ]);
  expect(await eventsIn(lines("Query", ...phrases), { key: "query" })).toHaveLength(3);
});

test("--min-hits counts across the times that repeats are dropped", async () => {
  const many = Array.from({ length: 700_000 }, (_, i) => `e${i}`).join("\n");
  expect(await eventsIn(`thrice\n${many}\nthrice\n${many}\nthrice\n`, { minHits: 3 })).toEqual([
    "thrice",
  ]);
});

describe("times", () => {
  const latest = Date.UTC(2026, 0, 1, 0, 0, 3);
  const time = (text, options) => {
    const date = new Date(new TimeParser({ zone: "UTC", latest, ...options }).read(text));
    return Number.isNaN(date.getTime()) ? undefined : date.toISOString().replace(".000Z", "");
  };

  test.each([
    ["Dec 31 23:59:58", "2025-12-31T23:59:58"],
    ["Jan  1 00:00:01", "2026-01-01T00:00:01"],
    ["Feb 29 12:00:00", "2024-02-29T12:00:00"],
    ["Mon Mar  3 10:00:00 2025", "2025-03-03T10:00:00"],
    ["Mar 03 2025 10:00:00 GMT+01:00", "2025-03-03T09:00:00"],
    ["3 March 2025 12:30 AM", "2025-03-03T00:30:00"],
    ["3/4/13 21:53", "2013-03-04T21:53:00"],
    ["3.4.2013", "2013-04-03T00:00:00"],
    ["1700000000000000000", "2023-11-14T22:13:20"],
    ["45730.4166666667", "2025-03-14T10:00:00"],
    ["2025-02-30", undefined],
    ["2025-03-03 25:00", undefined],
    ["Mar 03 2025 10:00:00 IST", undefined],
  ])("%s", (text, expected) => {
    expect(time(text)).toBe(expected);
  });

  test("a zone's summer time is followed", () => {
    const zone = "Europe/Paris";
    expect(time("2025-03-30 01:59", { zone })).toBe("2025-03-30T00:59:00");
    expect(time("2025-03-30 03:00", { zone })).toBe("2025-03-30T01:00:00");
    expect(time("2025-03-30T03:00Z", { zone })).toBe("2025-03-30T03:00:00");
  });

  test("--since is included and --until is not, both in --timezone", async () => {
    const flags = {
      key: "id",
      since: "2025-03-01T01:00Z",
      until: "2025-03-03 10:00",
      timezone: "+09:00",
    };
    expect(await read(TABLE, flags)).toMatchObject({
      events: ["a", "b"],
      notes: ["outOfTime 4 1"],
    });
  });

  test("the order of day and month comes from the file or a flag, or is guessed aloud", async () => {
    const table = (...dates) => lines("id,date", ...dates.map((date) => `${date},${date} 10:00`));
    const april = { key: "id", since: "2013-04-01", until: "2013-05-01" };

    expect(await read(table("4/3/13"), april)).toMatchObject({
      events: ["4/3/13"],
      notes: ["monthFirst 2 1"],
    });
    expect(await eventsIn(table("4/3/13", "3/4/13"), { ...april, dayFirst: true })).toEqual([
      "3/4/13",
    ]);
    expect(await eventsIn(table("4/3/13", "3/4/13", "13/4/13"), april)).toEqual([
      "13/4/13",
      "3/4/13",
    ]);
  });

  test("a line stamped two hours ahead counts as now, with a warning", async () => {
    const hence = (hours) => new Date(Date.now() + hours * 3_600_000).toISOString();
    const log = lines(`${hence(2)} web1 sshd[41]: Invalid user x from 192.0.2.1`);
    expect(await read(log, { since: "1h", until: hence(1) })).toMatchObject({
      events: ["192.0.2.1"],
      notes: ["futureTime 1 1"],
    });
  });
});
