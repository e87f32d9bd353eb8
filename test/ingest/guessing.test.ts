import { describe, expect, test } from "vitest";
import { describeWarnings } from "../../src/cli/output/warnings.js";
import { eventsIn, lines, read } from "../support/read.js";

const OWN = "10.0.0.1";
const CLIENT = "192.0.2.1";
const MESSAGE = `Invalid user x from ${CLIENT}`;
const json = (record) => lines(JSON.stringify(record));

describe("the source of a table", () => {
  test.each([
    json({ host: OWN, message: MESSAGE }),
    json({ host: { ip: OWN }, message: MESSAGE }),
    json({ agent: { ip: OWN }, rule: 5 }),
    json({ SOURCEIP: OWN, MESSAGE }),
    json({ request: { headers: { "Client-Ip": OWN } } }),
    lines("source,message", `${OWN},${MESSAGE}`),
    lines("n,host,_raw", `1,${OWN},${MESSAGE}`),
    lines("IP,Attacker", `${OWN},${CLIENT}:4000`),
  ])("is never the log's own machine: %s", async (text) => {
    expect(await read(text)).toMatchObject({ events: [], report: { needsKey: true } });
  });

  test.each([
    lines("Source,Client IP Address", `${OWN},${CLIENT}`),
    lines("IP,Attacker", `${OWN},${CLIENT}`),
    lines("IP,Remote Peer", `${OWN},${CLIENT}`),
    lines("Host IP,Angreifer", `${OWN},${CLIENT}`),
    json({ ip: OWN, request: { remote_ip: CLIENT } }),
    json({ agent: { ip: OWN }, data: { srcip: CLIENT, other: OWN } }),
    json({ source: { ip: CLIENT }, host: { ip: OWN }, message: MESSAGE }),
    json({ ClientAddr: `${CLIENT}:4000`, ClientHost: CLIENT }),
  ])("is the field that says so most clearly: %s", async (text) => {
    expect(await eventsIn(text)).toEqual([CLIENT]);
  });
});

test("a column of addresses is no time, whatever its name", async () => {
  const text = lines("Start\tEnd\tAttacks", "192.0.2.0\t192.0.2.255\t7");
  expect(await eventsIn(text, { key: "Start" })).toEqual(["192.0.2.0"]);
});

test("a table's only addresses may be destinations, which is said", async () => {
  const text = lines("first_seen,dst_ip,dst_port", `2025-03-03,${CLIENT},443`);
  expect(await read(text)).toMatchObject({ events: [CLIENT], notes: ["onlyDestination 0 1"] });
  expect(await read(text, { key: "dst_ip" })).toMatchObject({ events: [CLIENT], notes: [] });
  expect(await eventsIn(lines("source,dst_ip", `laptop,${OWN}`))).toEqual([]);
});

test.each(["src_ip,src_ipv6", "Source IP,Source IPv6", "IPv4,IPv6"])(
  "in %s, the second column fills the gaps of the first",
  async (header) => {
    const text = lines(header, `${CLIENT},`, ",2001:db8::1", '"0.0.0.0","2001:db8::2"');
    expect(await eventsIn(text)).toEqual([CLIENT, "2001:db8::1", "2001:db8::2"]);
  },
);

describe("a header", () => {
  test.each([
    ["zeek", "#separator \\x09", "#fields\tts\tid.resp_h\tid.orig_h", `1\t${OWN}\t${CLIENT}`],
    ["w3c", "#Software: x", "#Fields: s-ip c-ip", `${OWN} ${CLIENT}`],
  ])("of %s is found below a stray line", async (format, ...log) => {
    expect(await read(lines("a\tnote", ...log))).toMatchObject({
      format,
      events: [CLIENT],
      notes: ["malformed 1 1"],
    });
  });

  test("may come again in another order, but not from inside quotes", async () => {
    const text = lines(
      "src,dst,note",
      `192.0.2.1,${OWN},"x\ndst,src,note\ny"`,
      `192.0.2.2,${OWN},`,
      '"dst","src"',
      `${OWN},192.0.2.3`,
      "src,dst,note",
      `192.0.2.4,${OWN},`,
    );
    for (const sizes of [[1], [1000]]) {
      expect(await read(text, { sizes })).toMatchObject({
        events: ["192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4"],
        notes: [],
      });
    }
  });
});

test("a range in a cell is skipped, and the warning says where ranges are read", async () => {
  const { report } = await read(json({ cidr: "192.0.2.0/30" }));
  expect(describeWarnings([report], [])[0]).toMatch(/skipped.*only from a list/);
});
