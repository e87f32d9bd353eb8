import { readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { parseHTML } from "linkedom";
import { describe, expect, test } from "vitest";
import { formsOf } from "../../../src/kernel/packets.js";
import { topologyOf } from "../../../src/traceback/core/topology.js";
import { pickPacket, traceInFolder } from "../../../src/traceback/offline.js";
import { ethernet, hex, pcap } from "../../support/captures.js";
import { SHARED, folderWith, needShared, widespread } from "../../support/cli.js";
import { T, among, capture, fileOf, ip4, networkOf, udp4 } from "../../support/packets.js";

const TOPOLOGY = `links: [[edge1, core], [edge2, core], [core, victim-gw]]
regions: { west: [edge1, edge2], east: [core, victim-gw] }`;
const LINE = "links: [[a, b], [b, c], [c, d]]";

const hop = (ttl, time = T) => [udp4({ ttl }), time];
const shared = (name) => join(SHARED, "data/captures", name);

describe("a packet through three routers", () => {
  const { ask, trace } = networkOf(TOPOLOGY, {
    edge1: among(),
    edge2: gzipSync(among(hop(64, T - 3000))),
    core: among(hop(63, T + 4000)),
    "victim-gw": among(hop(62)),
  });

  test("is traced across regions and skewed clocks, in every form", () => {
    expect(trace(udp4(), "victim-gw")).toMatchObject({
      routers: ["victim-gw", "core", "edge2"],
      edges: [
        ["core", "victim-gw"],
        ["edge2", "core"],
      ],
      ingress: ["edge2"],
      hops: [{ region: "east" }, {}, { region: "west", falsePositive: expect.closeTo(0, 6) }],
      others: [{ router: "edge1", state: "not seen" }],
    });
    expect(ask(udp4(), "victim-gw").stdout).toMatch(/^Ingress: edge2\n[^]*Not seen at edge1\.\n$/m);
    expect(ask(udp4(), "victim-gw", "--output", "dot").stdout).toContain('"edge2" -> "core";');

    const { document } = parseHTML(ask(udp4(), "victim-gw", "--output", "svg").stdout);
    const names = [...document.querySelectorAll("[font-weight]")].map((text) => text.textContent);
    expect(names).toEqual(["victim-gw", "core", "edge2"]);
  });

  test.each([
    ["not seen", udp4({ id: 2 }), /was not seen at victim-gw/],
    [
      "no data",
      [udp4(), T - 60_000],
      /no data for that time .* begin at 2024-12-31T23:59:54.* expired/,
    ],
    ["no data", [udp4(), T + 60_000], /no data for that time .* end at 2025/],
  ])("%s is no empty graph", (outcome, packet, message) => {
    for (const output of ["text", "dot", "svg"]) {
      expect(ask(packet, "victim-gw", "--output", output)).toMatchObject({
        status: 1,
        stdout: "",
        stderr: expect.stringMatching(message),
      });
    }
    const result = trace(packet, "victim-gw");
    expect([result.outcome, result.routers]).toEqual([outcome, undefined]);
  });

  test.each([
    [udp4(), ["nowhere"], 2, /no router named "nowhere"; it has edge1, core/],
    [udp4(), ["core", "--frame", 2], 2, /there is no frame 2; the capture has 1/],
    [udp4(), ["core", "--frame", 0], 2, /--frame must be a whole number/],
    [udp4(), ["core", "--skew", "2h"], 2, /skew may be 1h/],
    [[udp4(), 0], ["core"], 2, /has no time; give it with --time/],
    [udp4().subarray(0, 27), ["core"], 1, /frame 1: the packet is cut too short/],
    [ip4({ protocol: 4 }, udp4()).subarray(0, 40), ["core"], 1, /inside its tunnel is cut/],
    [hex("00".repeat(40)), ["core"], 1, /not an IP packet/],
    [
      fileOf(pcap([ethernet("0806", Buffer.alloc(28))])),
      ["core"],
      1,
      /frame 1 is not an IP packet/,
    ],
    [fileOf("a line of text\n"), ["core"], 1, /a.pcap: it is not a capture/],
  ])("a bad question gets a clear error (%#)", (packet, flags, status, message) => {
    expect(ask(packet, ...flags)).toMatchObject({
      status,
      stdout: "",
      stderr: expect.stringMatching(message),
    });
  });
});

test("the search looks past routers with no DGA, no data, cut packets or a damaged page", () => {
  const { digests, ask, trace } = networkOf(
    "links: [[a, b], [b, c], [c, d], [d, e], [e, f], [a, z]]",
    {
      a: among(udp4()),
      c: capture([udp4({ id: 3 }), T - 1e6]),
      d: among(udp4().subarray(0, 24)),
      e: capture(udp4()),
      f: among(udp4()),
      misspelt: among(),
    },
  );
  const page = join(digests, "e", readdirSync(join(digests, "e"))[0]);
  writeFileSync(page, readFileSync(page).fill(7, 90, 99));

  const { hops, ingress, notes } = trace(udp4(), "f");
  expect(hops.map(({ router, state, why = "" }) => `${router} ${state} ${why}`)).toEqual(
    [
      /f seen/,
      /e no data .*damaged/,
      /d no data .*cut 1 /,
      /c no data .*end at/,
      /b no DGA/,
      /a seen/,
    ].map((one) => expect.stringMatching(one)),
  );
  expect([ingress, notes]).toEqual([["a"], [expect.stringMatching(/^z cannot tell/)]]);
  expect(ask(udp4(), "f")).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/misspelt, which is not in[^]*page is damaged: d.e.\d/),
  });
});

test.each([
  ["links: [[a, b]]\nregions:\n  w: [a, b, ghost]", /net.yaml:3: .*ghost is unknown/],
  ["links: [[a, b],\n  [b, c]]\nregions: { w: [a, b] }", /net.yaml:2: .*c is unknown/],
  ["links: [[a, b]]\nregions: { w: [a, b], e: [b] }", /b is listed twice/],
  ["links: [[a, b, c]]", /a link is two routers/],
  ["links: [[a, ../b]]", /a name has letters/],
  ["links: []", /from 1 to/],
])("a bad topology is refused at its line (%#)", (topology, message) => {
  expect(networkOf(topology, {}).ask(udp4(), "a")).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(message),
  });
});

test("two NATs, a tunnel and fragmentation, all on one way", () => {
  const data = Buffer.alloc(1200, 7);
  const [home, carrier, world] = ["192.168.0.2", "100.64.0.9", "203.0.113.1"].map((from, i) =>
    udp4({ from, sport: 4000 + i, ttl: 64 - i, fragment: 0 }, data),
  );
  const first = ip4({ from: "203.0.113.1", ttl: 61, fragment: 0x2000 }, world.subarray(20, 572));
  const carried = ip4({ from: "192.0.2.1", to: "192.0.2.2", protocol: 4, id: 77 }, first);
  const { trace } = networkOf("links: [[a, b], [b, c], [c, d], [d, e], [e, f]]", {
    a: among(home),
    b: [among([home, T - 900]), among(carrier)],
    c: among(carrier, world),
    d: among(world),
    e: among(carried),
    f: among(first),
  });
  const { ingress, hops } = trace(first, "f");
  expect([ingress, hops.at(-1).forms]).toEqual([["a"], ["192.168.0.2:4000 > 198.51.100.2:53 udp"]]);
  expect(hops.map(({ transforms }) => transforms.map((text) => text.split(" ")[0]).join())).toEqual(
    ["", "IP-in-IP", "", "NAT", "NAT", ""],
  );
  expect(trace(carried, "e", "--skew", "2s").ingress).toContain("a");
});

test("doubts are noted, in pictures too: packets that look alike, a short capture, a missing link", () => {
  const inside = Array.from({ length: 9 }, (_, i) => udp4({ from: `10.0.0.${i}`, id: 0 }));
  const outside = inside.map((_, sport) => udp4({ sport, id: 0, ttl: 63 }));
  const { ask } = networkOf("links: [[a, b], [c, b], [x, y]]", {
    a: capture(inside[0]),
    b: among(...inside, ...outside),
    c: among(...inside.slice(1)),
  });
  for (const output of ["text", "dot", "svg"])
    expect(ask(outside[0], "b", "--output", output).stdout).toMatch(
      /no way from x, y to b[^]*b: its NAT had several[^]*a: its digests cover only/,
    );
});

test("a hole in a file is no data, and a file that ends early is pointed out", () => {
  const holed = capture([udp4({ id: 2 }), T - 100_000], [udp4({ id: 3 }), T + 100_000]);
  expect(
    networkOf(LINE, { b: among(udp4()), c: holed, d: among(udp4()) }).trace(udp4(), "d").ingress,
  ).toEqual(["b"]);
  const files = [fileOf(holed), fileOf(capture(udp4()))];
  expect(
    widespread(["trace", "digest", ...files, "--router", "a", "--out", folderWith()]).stderr,
  ).toContain(`${files[1]} ends well before`);
});

test("rotated captures join up in any order, and a hole between two is no data", () => {
  const part = (...seconds) =>
    capture(...seconds.map((second) => [udp4({ id: second }), T + 1000 * second]));
  const { trace } = networkOf(LINE, { d: [part(100, 101), part(5.5, 9), part(1, 5)] });
  const at = (second) => trace([udp4({ id: 999 }), T + 1000 * second], "d", "--skew", "0s").outcome;
  expect([5.2, 50, 100.5].map(at)).toEqual(["not seen", "no data", "not seen"]);
});

test("the ring drops its oldest pages, and a damaged capture is read up to the damage", () => {
  const cwd = folderWith();
  const input = capture(...[0, 1, 2, 3, 4].map((id) => [udp4({ id }), T + 20_000 * id]));
  const digest = (bytes) =>
    widespread("trace digest - --router a --out d --keep 10kB".split(" "), { cwd, input: bytes });
  expect(digest(input)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("Removed the oldest 3 pages"),
  });
  expect(readdirSync(join(cwd, "d/a")).map((name) => name.split("-")[1] - T)).toEqual([
    60_000, 80_000,
  ]);
  expect(digest(input.subarray(0, -5))).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/4 digests[^]*cut short/),
  });
});

async function traceAll(file, digests, links, at) {
  const traces = [];
  for (let frame = 1; ; frame++) {
    const picked = await pickPacket(file, frame).catch((error) => error);
    if (/no frame/.test(picked.message)) return traces;
    const { forms = [] } = picked.packet ? formsOf(picked.packet) : {};
    if (forms.length === 0 || !picked.time) continue;
    const request = { forms, time: picked.time, at, skewMs: 5000 };
    traces.push((await traceInFolder(digests, topologyOf({ links }), request)).trace);
  }
}

test("all 117 TCP packets at the ISP are traced through a real NAT to their form at home", async (context) => {
  needShared(context);
  const [home, isp] = ["nat_home_side.pcap", "nat_isp_side.pcap"].map(shared);
  const { digests } = networkOf(LINE, { a: home, b: [home, isp], c: isp });
  const traces = await traceAll(
    isp,
    digests,
    [
      ["a", "b"],
      ["b", "c"],
    ],
    "c",
  );
  const tcp = traces.filter(({ packet }) => packet.endsWith("tcp"));
  expect(tcp).toHaveLength(117);
  for (const { packet, ingress, hops } of tcp)
    expect([ingress, hops[2].forms]).toEqual([
      ["a"],
      [packet.replace("71.192.34.104", "192.168.1.100")],
    ]);
});

test.for([
  ["tunnel_gre.pcap", "GRE", 24],
  ["tunnel_ipip.pcap", "IP-in-IP", 20],
  ["tunnel_6in4.pcap", "6in4", 20],
  ["tunnel_vxlan.pcap", "VXLAN", 50],
])(
  "each packet inside %s is traced through the tunnel",
  async ([name, kind, headerBytes], context) => {
    needShared(context);
    const inner = [];
    for (let frame = 1; frame <= 6; frame++) {
      const { packet, time } = await pickPacket(shared(name), frame);
      if (formsOf(packet).forms.length === 2) inner.push([packet.subarray(headerBytes), time]);
    }
    const plain = fileOf(capture(...inner));
    const { digests } = networkOf(LINE, { a: plain, b: shared(name), c: plain });
    const traces = await traceAll(
      plain,
      digests,
      [
        ["a", "b"],
        ["b", "c"],
      ],
      "c",
    );
    expect(traces.length).toBeGreaterThan(2);
    for (const { ingress, hops } of traces)
      expect([ingress, hops[1].transforms]).toEqual([
        ["a"],
        [expect.stringContaining(`${kind} tunnel`)],
      ]);
  },
);

test("every real capture is digested, and each of its packets is then seen", async (context) => {
  needShared(context);
  for (const name of readdirSync(shared("")).filter((one) => one !== "linux_sll.pcap")) {
    const { digests } = networkOf(LINE, { a: shared(name) });
    for (const { outcome } of await traceAll(shared(name), digests, [["a", "b"]], "a"))
      expect([name, outcome]).toEqual([name, "traced"]);
  }
});
