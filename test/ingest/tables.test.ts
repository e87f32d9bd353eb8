import fc from "fast-check";
import Papa from "papaparse";
import { describe, expect, test } from "vitest";
import { flatten } from "../../src/ingest/readers/json-lines.js";
import { sortedDistinct } from "../support/naive.js";
import { eventsIn, lines, read } from "../support/read.js";
import { workbook } from "../support/samples.js";

describe("CSV", () => {
  test("is read as a CSV library writes it, wherever the chunks are cut", async () => {
    const value = fc
      .string({ unit: fc.constantFrom("a", "é", ",", ";", '"', " ", "\n", "\t") })
      .map((text) => `x${text}y`);
    const table = fc.array(fc.tuple(value, value, value), { minLength: 1 });
    await fc.assert(
      fc.asyncProperty(
        table,
        fc.boolean(),
        fc.integer({ min: 1, max: 20 }),
        async (rows, quotes, size) => {
          const text = Papa.unparse([["one", "two", "three"], ...rows], { quotes, newline: "\n" });
          const events = await eventsIn(text, { key: "three,two", sizes: [size] });
          expect(events).toEqual(sortedDistinct(rows.map(([, two, three]) => `${three} ${two}`)));
        },
      ),
      { numRuns: 300 },
    );
  });

  test("an empty first field stays one, beside a byte that is not UTF-8", async () => {
    const text = Buffer.from(lines("note\tphrase\tsite", "\tcaf\xe9\ta"), "latin1");
    expect(await eventsIn(text, { key: "phrase" })).toEqual(["café"]);
  });

  test("a stray quote is text, and swallows no row", async () => {
    const text = lines("phrase\tsite", '"open\ta', 'mid"dle\tb', '"half" done\tc', "plain\td");
    expect(await eventsIn(text, { key: "phrase" })).toEqual([
      '"half" done',
      '"open',
      'mid"dle',
      "plain",
    ]);
  });

  test("the address is found among columns that only sound like it, and a shifted row is noted", async () => {
    const text = lines(
      "src,srcstr,place,",
      "3221225985,192.0.2.1,Bonn,",
      "3221225986,192.0.2.2,Washington, D.C.",
    );
    expect(await read(text)).toMatchObject({
      events: ["192.0.2.1", "192.0.2.2"],
      notes: ["ragged 3 1"],
    });
  });

  test.each([
    ["with no header", lines("192.0.2.1\t7", "192.0.2.2\t9")],
    ["with an unusual name", lines("n,Angreifer", "1,192.0.2.1", "2,192.0.2.2")],
    ["with one column", lines("IP address", "192.0.2.1", "192.0.2.2")],
    ["with one quoted column", lines('"ip"', '"192.0.2.1"', '"192.0.2.2"')],
    [
      "under comments",
      lines(
        "# a feed, made daily",
        "# first_seen,ip",
        "2025-01-01,192.0.2.1",
        "2025-01-01,192.0.2.2",
      ),
    ],
    ["joined to another", lines("ip,n", "192.0.2.1,1", "ip,n", "192.0.2.2,1")],
    ["after Excel's hint", lines("sep=;", "ip;n", "192.0.2.1;1,5", "192.0.2.2;2,5")],
  ])("a table %s needs no flags", async (_, text) => {
    const { events, notes } = await read(text);
    expect(events).toEqual(["192.0.2.1", "192.0.2.2"]);
    expect(notes.filter((note) => !note.startsWith("title"))).toEqual([]);
  });

  test("with no obvious key, it is not read", async () => {
    for (const text of [lines("a,b", "192.0.2.1,192.0.2.2"), lines("Query,Country", "news,Peru")]) {
      expect(await read(text)).toMatchObject({ events: [], report: { needsKey: true } });
    }
  });

  test("a record that lacks a field of the key, or has a bad one, is counted", async () => {
    const text = lines(
      "ip,port",
      "192.0.2.1,22",
      "192.0.2.2,",
      "192.0.2.3",
      "192.0.2.4,65536",
      "192.0.2.010,22",
      "192.0.2.6:80,22",
      "-,22",
    );
    expect(await read(text, { key: "src_ip,dst_port" })).toMatchObject({
      events: ["192.0.2.1 22"],
      notes: ["missingField 3 3", "invalidPort 5 1", "ambiguousAddress 6 1", "invalidAddress 7 1"],
    });
  });

  test("every sheet of a workbook is read", async () => {
    const book = workbook({
      a: [
        ["ip", "n"],
        ["192.0.2.1", 1],
      ],
      b: [
        ["n", "ip"],
        [2, "192.0.2.2"],
      ],
    });
    expect(await eventsIn(book)).toEqual(["192.0.2.1", "192.0.2.2"]);
    await expect(read(book.subarray(0, 200))).rejects.toThrow(/damaged/);
  });
});

describe("JSON", () => {
  test("paths find what a JSON parser finds", async () => {
    const key = fc.constantFrom("a", "b", "a.b", "other");
    const text = fc
      .string({ unit: fc.constantFrom("x", "{", "}", '"', "\\", "/", "é", ",", "😀") })
      .map((inner) => `<${inner}>`);
    const { object } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        text,
        fc.integer(),
        fc.boolean(),
        fc.constant(null),
        tie("object"),
        fc.array(tie("value"), { maxLength: 3 }),
      ),
      object: fc.dictionary(key, tie("value"), { maxKeys: 4 }),
    }));

    await fc.assert(
      fc.asyncProperty(
        fc.array(object, { minLength: 1 }),
        fc.constantFrom("a", "a.b", "b.a.b"),
        async (records, path) => {
          const content = lines(
            "{}",
            "{}",
            ...records.map((record) => JSON.stringify(record).replaceAll("é", "\\u00e9")),
          );
          const { events, notes } = await read(content, { key: path });

          expect(events).toEqual(
            sortedDistinct(records.flatMap((record) => flatten(record)[path] ?? [])).sort(),
          );
          expect(notes.join()).not.toMatch("malformed");
        },
      ),
      { numRuns: 500 },
    );
  });

  test("a cut line, two records on one, and several values are all noted", async () => {
    const good = '{"ip":"192.0.2.1"}';
    const text = lines(
      good,
      good,
      '{"ip":"192.0.2.2","x":"cut',
      `{"ip":"192.0.2.3"}${good}`,
      '{"ip":["192.0.2.4","192.0.2.5"]}',
    );
    expect(await read(text)).toMatchObject({
      events: ["192.0.2.1", "192.0.2.4"],
      notes: ["malformed 3 2", "repeated 5 1"],
    });
  });

  test("an array may be longer than any line, hold bare values, or be cut short", async () => {
    const records = Array.from({ length: 40_000 }, (_, i) => ({
      ip: `10.0.${i >> 8}.${i & 255}`,
      note: "] }",
    }));
    expect(await eventsIn(JSON.stringify(records))).toHaveLength(40_000);
    expect(await eventsIn('["192.0.2.1", "192.0.2.2"]')).toEqual(["192.0.2.1", "192.0.2.2"]);
    expect(await read('[{"ip": "192.0.2.1"}, {"ip": "192.0.2.2')).toMatchObject({
      events: ["192.0.2.1"],
      report: { damage: "the JSON is cut short" },
    });
  });
});

test("W3C fields may change in mid-file, and a cut row gives no event", async () => {
  const text = lines(
    "#Fields: c-ip s-ip",
    "192.0.2.1 198.51.100.2",
    "#Fields: s-ip c-ip sc-status",
    "198.51.100.2 192.0.2.2 200",
    "198.51.100.2 192.0.2.3",
  );
  expect(await read(text)).toMatchObject({
    events: ["192.0.2.1", "192.0.2.2"],
    notes: ["malformed 5 1"],
  });
});

test("a client's quotes do not join the columns of IIS", async () => {
  const text = lines(
    "#Software: Microsoft Internet Information Services 10.0",
    "#Fields: cs-uri-query c-ip cs(User-Agent) sc-status",
    '"x 192.0.2.1 y" 200',
  );
  expect(await read(text)).toMatchObject({ events: ["192.0.2.1"], notes: [] });
});

test("a domain is the same in Zeek, EVE and a list", async () => {
  const forms = [
    lines("#fields\tquery", "Caf\\xc3\\xa9.Example", "-", "(empty)"),
    lines(
      '{"timestamp":"x","event_type":"dns","dns":{"queries":[{"rrname":"CAFE\\u0301.example."}]}}',
    ),
    lines("# bad domains", "café.EXAMPLE."),
  ];
  for (const form of forms)
    expect(await eventsIn(form, { key: "domain" })).toEqual(["café.example"]);
});

describe("access logs", () => {
  const REST =
    '[03/Mar/2025:10:00:00 +0000] "GET /a\\x22b?c=d HTTP/1.1" 404 5 "-" "An \\"agent\\""';

  test("have the same fields under every variant", async () => {
    const key = "src_ip,user,method,path,status,user_agent";
    for (const start of [
      "192.0.2.1 - bob",
      "shop.example:443 192.0.2.1 - bob",
      "192.0.2.1 ident bob",
      '"198.51.100.9, 10.0.0.1" 192.0.2.1 - bob',
    ]) {
      expect(await eventsIn(lines(`${start} ${REST}`), { key })).toEqual([
        '192.0.2.1 bob GET /a"b 404 An "agent"',
      ]);
    }
  });

  test("a user name or a broken request does not move the peer", async () => {
    const text = lines(
      `192.0.2.1 - x 198.51.100.9 - - [y ${REST}`,
      '192.0.2.2 - - [03/Mar/2025:10:00:00 +0000] "\\x16\\x03" 400 0',
      `192.0.2.3 - - ${REST}`,
    );
    expect(await eventsIn(text, { where: "status >= 400" })).toEqual([
      "192.0.2.1",
      "192.0.2.2",
      "192.0.2.3",
    ]);
  });

  test.each([
    [undefined, "203.0.113.1"],
    [["10.0.0.0/8"], "203.0.113.1"],
    [["203.0.113.0/24"], "192.0.2.15"],
    [["203.0.113.1", "192.0.2.15"], "198.51.100.9"],
  ])("with the proxies %j, the source is %s", async (trustProxy, source) => {
    for (const line of [
      `203.0.113.1 - - ${REST} "198.51.100.9, 192.0.2.15"`,
      `198.51.100.9, 192.0.2.15 203.0.113.1 - - ${REST}`,
    ]) {
      expect(await eventsIn(lines(line), { trustProxy })).toEqual([source]);
    }
  });
});

test("a log in an unknown format is refused, and a pattern reads it", async () => {
  const text = lines(
    "[2025-03-03 10:00:00] login refused for 192.0.2.1 (bob)",
    "[2025-03-03 10:00:01] started",
  );
  await expect(read(text)).rejects.toThrow(/not recognised.*--pattern/);

  const pattern = String.raw`for (?<src_ip>\S+) \((?P<user>\w+)`;
  expect(await read(text, { pattern, key: "user,src_ip" })).toMatchObject({
    events: ["bob 192.0.2.1"],
    notes: ["unmatched 2 1"],
  });
  expect(
    await eventsIn(lines(`${"a".repeat(5000)}!`, "aa"), { pattern: "^(?<word>(a+)+)$" }),
  ).toEqual(["aa"]);
});
