import fc from "fast-check";
import iconv from "iconv-lite";
import { describe, expect, test } from "vitest";
import { read as readAny } from "../support/read.js";

async function read(content, flags) {
  const { events, report } = await readAny(content, { format: "list", ...flags });
  return { events, notes: report.notes.map(({ kind, line, count }) => [kind, line, count]) };
}

describe("what a line is", () => {
  const feed =
    "#feed\n# header\n192.0.2.1\n\n#192.0.2.2\n192.0.2.3 ; why\n192.0.2.300\nevil.example\n";

  test("among addresses, comments go, broken addresses are skipped and other text is noted", async () => {
    expect(await read(feed)).toEqual({
      events: ["192.0.2.1", "192.0.2.3", "evil.example"],
      notes: [
        ["invalidAddress", 7, 1],
        ["textAmongAddresses", 8, 1],
      ],
    });
  });

  test("among text, hashtags and versions are events, and addresses are still addresses", async () => {
    const phrases =
      "# a comment\n#rust\nc# tutorial\n120.300.1.9\n  two  words \nweather\n::ffff:192.0.2.1";
    expect(await read(phrases)).toEqual({
      events: ["#rust", "120.300.1.9", "192.0.2.1", "c# tutorial", "two  words", "weather"],
      notes: [],
    });
  });

  test("a feed with only its header is empty", async () => {
    expect((await read("#feed\n# no entries today\n")).events).toEqual([]);
  });

  test("`addresses` takes nothing else, and `text` interprets nothing", async () => {
    expect((await read(feed, { format: "addresses" })).events).toEqual(["192.0.2.1", "192.0.2.3"]);
    expect((await read(feed, { format: "text" })).events).toEqual(
      feed.split(/\n+/).filter(Boolean).sort(),
    );
  });
});

describe("the same list gives the same events", () => {
  const events = ["192.0.2.1", "café", "naïve"];
  const text = `${events.join("\n")}\n`;

  test.each([
    ["with CRLF", text.replaceAll("\n", "\r\n")],
    ["with CR", text.replaceAll("\n", "\r")],
    ["with no last line break", text.trim()],
    ["decomposed", text.normalize("NFD")],
    ["padded with wide spaces", text.replaceAll("\n", "\u00a0\n\u3000\t")],
    ["joined from files with marks", `\ufeff${text.replaceAll("\n", "\n\ufeff")}`],
    ...["utf-16le", "utf-16be", "utf-32le", "utf-32be"].map((name) => [
      `in ${name}`,
      iconv.encode(text, name, { addBOM: true }),
    ]),
    ...["utf-16le", "utf-16be"].map((name) => [
      `in ${name} with no mark`,
      iconv.encode(text, name),
    ]),
  ])("%s", async (_, content) => {
    expect(await read(content)).toEqual({ events, notes: [] });
    expect(await read(content, { sizes: [1] })).toEqual({ events, notes: [] });
  });

  test("in Windows-1252, with a note, or in a code page that is named", async () => {
    expect(await read(iconv.encode(text, "windows-1252"))).toEqual({
      events,
      notes: [["notUtf8", 2, 2]],
    });
    expect(await read(iconv.encode(text, "cp850"), { encoding: "cp850" })).toEqual({
      events,
      notes: [],
    });
  });
});

test.each([
  ["windows-1251", "погода в москве на сегодня и курс доллара"],
  ["gbk", "今天天气怎么样我们的新闻"],
  ["shift_jis", "今日の天気はどうですか"],
])("%s is guessed, with a note", async (encoding, phrase) => {
  const content = iconv.encode(`${phrase}\n`.repeat(3), encoding);
  expect(await read(content)).toEqual({ events: [phrase], notes: [["guessedCodePage", 0, 1]] });
});

test("a stray byte spoils nothing around it", async () => {
  const line = Buffer.concat([Buffer.from("café "), Buffer.of(0x80)]);
  expect(await read(line)).toEqual({ events: ["café €"], notes: [["notUtf8", 1, 1]] });
});

test("a line that is too long is dropped whole and counted, and the next is read", async () => {
  const content = `first\n${"x".repeat(2 ** 20)} 192.0.2.1\r\n${"y".repeat(70_000)}\nlast`;
  expect(await read(content)).toEqual({
    events: ["first", "last"],
    notes: [
      ["longLine", 2, 1],
      ["longEvent", 3, 1],
    ],
  });
});

test("a binary file is refused, and a stray binary line is counted", async () => {
  await expect(read(Buffer.from("7f454c460201010000000000000000000300", "hex"))).rejects.toThrow(
    /binary/,
  );
  await expect(read(Buffer.alloc(100))).rejects.toThrow(/binary/);
  expect((await read(`${"ok\n".repeat(5000)}a\0b\n`)).notes).toEqual([["zeroByte", 5001, 1]]);
});

test("a range that is too wide names its line", async () => {
  await expect(read("# bogons\r\n192.0.2.1\r\n10.0.0.0/8\r\n")).rejects.toThrow(
    /line 3: .*10\.0\.0\.0\/8.*--prefix/,
  );
});

test("results do not depend on where the chunks are cut", async () => {
  const piece = fc.oneof(
    fc
      .constantFrom(
        "\n",
        "\r",
        "\r\n",
        " ",
        "#",
        ";",
        "192.0.2.",
        "1",
        "01",
        "/30",
        "-",
        "::",
        "e\u0301",
        "\u00a0",
        "\0",
      )
      .map((text) => Buffer.from(text)),
    fc.uint8Array({ maxLength: 2 }),
  );
  const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(
      fc.array(piece, { maxLength: 120, size: "max" }),
      sizes,
      async (pieces, cuts) => {
        const content = Buffer.concat([Buffer.from("\n"), ...pieces]);
        const outcome = (options) =>
          read(content, { encoding: "utf-8", ...options }).catch((error) => error.name);
        const whole = await outcome();

        expect(whole).toBeOneOf([
          expect.objectContaining({ events: expect.any(Array) }),
          "LimitError",
        ]);
        expect(await outcome({ sizes: cuts })).toEqual(whole);
      },
    ),
    { numRuns: 400 },
  );
});

test.each([8, 3001, 2 ** 21])("%i zero bytes of padding lose no whole line", async (length) => {
  const zeros = "\0".repeat(length);
  const content = `${zeros}192.0.2.1\n192.0.2.2${zeros}192.0.2.3\n${zeros}`;
  for (const sizes of [[2 ** 19], [Math.ceil(length / 7)]]) {
    expect(await read(content, { sizes })).toEqual({
      events: ["192.0.2.1", "192.0.2.3"],
      notes: [["zeroByte", 2, 1]],
    });
  }
});
