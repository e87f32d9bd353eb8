import { execFileSync } from "node:child_process";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { LimitError, WidespreadError } from "../../src/errors.js";
import { IPV4, ethernet, hex, ipv6, pcap, pcapng } from "../support/captures.js";
import { needProgram } from "../support/cli.js";
import { numbered, seeded } from "../support/random.js";
import { eventsIn, lines, read } from "../support/read.js";

const FRAME = ethernet("0800", IPV4);
const key = "src_ip,proto,dst_port";

describe("captures", () => {
  test.each([
    ["QinQ", 1, ethernet("88a8 0001 8100 0002 0800", IPV4)],
    ["MPLS", 1, ethernet("8847 00001040 00002140", IPV4)],
    ["PPPoE", 1, ethernet("8864 1100 0001 001a 0021", IPV4)],
    ["SNAP", 1, ethernet("0020 aaaa03000000 0800", IPV4)],
    ["Linux cooked v1", 113, Buffer.concat([Buffer.alloc(14), hex("0800"), IPV4])],
    ["Linux cooked v2", 276, Buffer.concat([hex("0800"), Buffer.alloc(18), IPV4])],
    ["loopback, little-endian", 0, Buffer.concat([hex("02000000"), IPV4])],
    ["loopback, big-endian", 108, Buffer.concat([hex("00000002"), IPV4])],
    ["raw", 101, IPV4],
    ["PPP with a short protocol", 9, Buffer.concat([hex("ff03 21"), IPV4])],
    ["PPP in Cisco's framing", 50, Buffer.concat([hex("0f00 0800"), IPV4])],
    [
      "NFLOG, little-endian",
      239,
      Buffer.concat([hex("02000000 05000a00 00000000 1c000900"), IPV4]),
    ],
    ["NFLOG, big-endian", 239, Buffer.concat([hex("02000000 0005000a 00000000 001c0009"), IPV4])],
  ])("over %s", async (_, linkType, frame) => {
    expect(await eventsIn(pcap([frame], { linkType }), { key })).toEqual(["192.0.2.1 tcp 22"]);

    // Cut anywhere, the frame gives the same event or a counted skip.
    const cuts = Array.from(frame, (_, length) => frame.subarray(0, length));
    const { events, report } = await read(pcap(cuts, { linkType }), { key });
    expect(events).toEqual([]);
    expect(report.notes.reduce((total, note) => total + note.count, 0)).toBe(cuts.length);
  });

  test("IPv6 extension headers are passed, and only a first fragment has ports", async () => {
    const frames = [
      ipv6("00", "2c00 000000000000  1100 0001 00000007  0fa0 0035 0008 0000"),
      ipv6("2c", "1100 0040 00000007  0fa0 0063 0008 0000"),
      Buffer.from(IPV4).fill(1, 7, 8),
    ];
    const capture = pcap(frames, { linkType: 101 });
    expect(await read(capture, { key })).toMatchObject({
      events: ["2001:db8::1 udp 53"],
      notes: ["missingField 2 2"],
    });
    expect(await eventsIn(capture, { key: "src_ip,proto" })).toEqual([
      "192.0.2.1 tcp",
      "2001:db8::1 udp",
    ]);
  });

  test("times are read in either byte order and any resolution, in joined files too", async () => {
    const captures = [true, false].flatMap((isLittle) => [
      pcap([FRAME], { isLittle }),
      pcap([FRAME], { isLittle, isNano: true }),
      Buffer.concat([pcap([], { isLittle }), pcap([IPV4], { isLittle, linkType: 101 })]),
      Buffer.concat([
        pcapng([], { isLittle: !isLittle }),
        pcapng([IPV4], { isLittle, linkType: 101 }),
      ]),
    ]);
    for (const capture of captures)
      expect(await eventsIn(capture, { key: "time" })).toEqual(["2023-11-14T22:13:20.500Z"]);
  });

  test.each([pcap, pcapng])("damage is reported with what was read", async (format) => {
    const capture = format([FRAME, FRAME]);
    const huge = Buffer.concat([capture, Buffer.alloc(40, 0x7f)]);

    expect((await read(capture.subarray(0, -1))).report).toMatchObject({
      records: 1,
      damage: "the capture is cut short",
    });
    expect(await read(huge)).toMatchObject({
      events: ["192.0.2.1"],
      report: { records: 2, damage: expect.stringMatching(/corrupt/) },
    });
  });
});

const EVENTS = numbered("event-", 60_000);
const TEXT = lines(...EVENTS.slice(0, 30_000)) + lines(...EVENTS.slice(30_000));
const packer =
  (program, ...flags) =>
  (input) =>
    execFileSync(program, ["-c", ...flags], { input });

describe.each([
  ["gzip", (text) => gzipSync(text)],
  ["zstd", packer("zstd")],
  ["xz", packer("xz", "-1")],
  ["bzip2", packer("bzip2", "-1")],
])("%s", (name, pack) => {
  const need = (context) => name !== "gzip" && needProgram(context, name);

  test("unpacks every member, however short", async (context) => {
    need(context);
    const members = ["", "a\n", "x".repeat(31) + "\n", TEXT].map((text) => pack(text));
    expect(await read(Buffer.concat(members), { sizes: [1000] })).toMatchObject({
      events: [...EVENTS, "a", "x".repeat(31)].sort(),
      report: { layers: [name], damage: undefined },
    });
  });

  test("cut short, gives its whole lines and no part of one", async (context) => {
    need(context);
    const packed = pack(TEXT);
    for (const length of [10, packed.length >> 1, packed.length - 1]) {
      const { events, report } = await read(packed.subarray(0, length));
      expect(report.damage).toMatch(/cut short/);
      expect(events).toEqual(EVENTS.slice(0, report.records).sort());
      expect(events.length).toBeGreaterThanOrEqual(length > 10 ? 10_000 : 0);
    }
  });

  test("never passes a changed byte or trailing data in silence", async (context) => {
    need(context);
    const random = seeded(name);
    const text = lines(...EVENTS.slice(0, 2000));
    const packed = pack(text);
    const changed = Array.from({ length: 150 }, () => {
      const at = 4 + random.below(packed.length - 4);
      return packed.with(at, packed[at] ^ (1 << random.below(8)));
    });

    for (const bytes of [
      ...changed,
      Buffer.concat([packed, Buffer.from("more")]),
      // Zeros are valid padding between xz streams.
      Buffer.concat([packed, Buffer.alloc(name === "xz" ? 0 : 9), packed]),
    ]) {
      const result = await read(bytes).catch((error) => error);
      if (result instanceof Error) expect(result).toBeInstanceOf(WidespreadError);
      else if (!result.report.damage)
        expect(result.report.records).toBe((2000 * bytes.length) / packed.length);
    }
  });
});

test("xz is read with padding, in pieces of any size, and within xz", async (context) => {
  needProgram(context, "xz");
  const xz = packer("xz", "-9");
  const packed = Buffer.concat([xz("a\n"), Buffer.alloc(8), xz("b\n")]);
  for (const sizes of [[1], [7], [1000]])
    expect((await read(packed, { sizes })).events).toEqual(["a", "b"]);
  expect((await read(xz(packed))).events).toEqual(["a", "b"]);
});

test("an xz dictionary above the limit is refused, with the way out", async (context) => {
  needProgram(context, "xz");
  const { report } = await read(packer("xz", "--lzma2=dict=128MiB,mf=hc3")("a\n"));
  expect(report.damage).toMatch(/xzcat/);
});

test("a bzip2 bomb is refused", async (context) => {
  needProgram(context, "bzip2");
  const stream = packer("bzip2")(Buffer.alloc(2 ** 24, "a"));
  await expect(read(Buffer.concat(Array(10_000).fill(stream)))).rejects.toThrow(/10000 times/);
});

test("a zstd window of gigabytes is refused before it is allocated", async () => {
  await expect(read(hex("28b52ffd 00 a0 010000"))).rejects.toThrow(LimitError);
});

test.each([
  ['\x04"M\x18', /lz4cat/],
  ["LPKSHHRH", /journalctl/],
  [`${"x".repeat(257)}ustar\0`, /tar archive/],
])("a file that we do not read names the way out: %#", async (start, words) => {
  await expect(read(Buffer.from(start, "latin1"))).rejects.toThrow(words);
});
