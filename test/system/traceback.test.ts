import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, readFileSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { PCAP_HEADER } from "../../src/lab/packets.js";
import { pickPacket } from "../../src/traceback/offline.js";
import { folderWith, needNamespaces, needProgram } from "../support/cli.js";
import { eventually, startFleet } from "../support/fleet.js";
import { host } from "../support/namespaces.js";
import { capture, fileOf, networkOf, records, udp4 } from "../support/packets.js";

/** Each with its next hop toward the victim. Link i is 10.0.i.0/24, and its near end is .1. */
const TREE = Object.entries({
  ...{ gw: "victim", east: "gw", west: "east", idle: "east" },
  ...{ edge1: "west", edge2: "west", nat: "west", vtep: "west" },
  ...{ h1: "edge1", h2: "edge2", h3: "nat", h4: "vtep", h5: "idle" },
});
const ROUTERS = TREE.slice(0, 8).map(([name]) => name);
const linkOf = (name) => TREE.findIndex(([child]) => child === name);
const addressOf = (name) => `10.0.${linkOf(name)}.2`;
const VICTIM = "10.0.0.1";

function buildNetwork() {
  const hosts = { victim: host() };
  for (const [i, [name, next]] of TREE.entries()) {
    const own = (hosts[name] = host());
    own.must([
      "sh",
      "-c",
      "cd /proc/sys/net/ipv4; echo 1 >ip_forward; echo 0 | tee conf/*/rp_filter",
    ]);
    hosts[next].must(`ip link add down${i} up type veth peer name up0 netns ${own.name}`);
    hosts[next].must(`ip address add 10.0.${i}.1/24 dev down${i}`);
    own.must(
      "ip -batch -",
      `address add 10.0.${i}.2/24 dev up0\nlink set up0 up\nroute add default via 10.0.${i}.1`,
    );
    for (let below = next; below !== "victim"; below = TREE[linkOf(below)][1])
      hosts[TREE[linkOf(below)][1]].must(`ip route add 10.0.${i}.0/24 via ${addressOf(below)}`);
  }

  const chain = (type, rule) => `table ip t { chain c { type ${type} priority 100; ${rule}; }; }`;
  hosts.nat.must("nft -f -", chain("nat hook postrouting", "masquerade random"));
  for (const [name, far, number] of [
    ["vtep", "gw", 2],
    ["gw", "vtep", 1],
  ]) {
    const ends = `local ${addressOf(name)} remote ${addressOf(far)}`;
    hosts[name].must(`ip link add vx up type vxlan id 42 ${ends} dstport 4789`);
    hosts[name].must(`ip address add 10.9.0.${number}/24 dev vx`);
  }
  hosts.vtep.must(`ip route add ${VICTIM} via 10.9.0.1`);
  hosts.east.must("ip link set up0 mtu 1000");
  for (const name of ["h1", "h2"]) {
    hosts[name].must(`ip address add ${addressOf("h5")}/32 dev lo`);
    hosts[name].must("nft -f -", chain("filter hook output", "udp dport 7002 ip id set 4242"));
    hosts[name].must(["sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_no_pmtu_disc"]);
  }
  return hosts;
}

const SEND = `const [from, port, text, count] = process.argv.slice(1);
const socket = require("dgram").createSocket("udp4").bind(4000, from, async () => {
  for (let i = 0; i < count; i++)
    await new Promise((sent) => socket.send(text + i, +port, "${VICTIM}", () => setTimeout(sent, 1)));
  socket.close();
});`;

test("forged packets are traced from tcpdump's captures on eight real routers", async (context) => {
  needNamespaces(context);
  for (const program of ["tcpdump", "nft"]) needProgram(context, program);
  const hosts = buildNetwork();
  const folder = folderWith();
  const fileAt = (name) => join(folder, `${name}.pcap`);
  const captures = [...ROUTERS, "victim"].map((name) => {
    const words = [
      ..."tcpdump -i any -s 192 -Z root --immediate-mode -U -w".split(" "),
      fileAt(name),
    ];
    const child = spawn("ip", [...hosts[name].prefix.slice(1), ...words]);
    onTestFinished(() => void child.kill("SIGKILL"));
    let said = "";
    child.stderr.on("data", (chunk) => (said += chunk));
    return { child, listening: eventually(() => expect(said).toContain("listening on")) };
  });
  await Promise.all(captures.map(({ listening }) => listening));

  const send = (name, port, text, { from = addressOf(name), count = 1 } = {}) =>
    hosts[name].must([process.execPath, "-e", SEND, from, port, text, count]);
  const background = (text) => {
    for (const name of ["h1", "h2", "h3", "h4", "h5"])
      send(name, 9000, `${text} ${name} `, { count: 100 });
  };
  const from = addressOf("h5");
  background("before");
  send("h1", 7001, "forged", { from });
  for (const name of ["h1", "h2"]) send(name, 7002, "twins", { from });
  send("h3", 7003, "translated");
  send("h4", 7004, "tunnelled");
  send("h2", 7005, "fragmented".padEnd(1300), { from });
  background("after");
  await eventually(() => {
    for (const name of ["idle", "east", "gw", "victim"])
      expect(readFileSync(fileAt(name)).includes("after h5 99")).toBe(true);
  });
  await Promise.all(captures.map(({ child }) => child.kill() && once(child, "close")));

  const regions = { a: ROUTERS.slice(4).concat("west"), b: ["gw", "east", "idle"] };
  const network = networkOf(
    JSON.stringify({ links: TREE.slice(1, 8), regions }),
    Object.fromEntries(ROUTERS.map((name) => [name, fileAt(name)])),
  );
  async function trace(text) {
    for (let frame = 1; ; frame++) {
      const { packet } = await pickPacket(fileAt("victim"), frame).catch((error) => {
        if (/no frame/.test(error.message)) throw error;
        return {};
      });
      if (packet?.includes(text)) return network.trace(fileAt("victim"), "gw", "--frame", frame);
    }
  }

  expect(await trace("forged")).toMatchObject({
    packet: `${from}:4000 > ${VICTIM}:7001 udp`,
    routers: ["gw", "east", "west", "edge1"],
    ingress: ["edge1"],
  });
  expect((await trace("twins")).ingress.sort()).toEqual(["edge1", "edge2"]);
  expect((await trace("fragmented")).routers).toEqual(["gw", "east", "west", "edge2"]);

  const translated = await trace("translated");
  expect([translated.ingress, translated.packet.split(":")[0]]).toEqual([
    ["nat"],
    addressOf("nat"),
  ]);
  expect(translated.hops.at(-1).forms).toContain(`${addressOf("h3")}:4000 > ${VICTIM}:7003 udp`);

  const tunnelled = await trace("tunnelled");
  expect(tunnelled.routers).toEqual(["gw", "east", "west", "vtep"]);
  expect(tunnelled.hops[1].transforms).toEqual([
    `VXLAN tunnel ${addressOf("vtep")} > ${addressOf("gw")}`,
  ]);
});

const TOPOLOGY = `links: [[edge1, core], [edge2, core], [core, old], [old, gw], [gw, far]]
regions: { west: [edge1, edge2, core], east: [old, gw], beyond: [far] }
scars: { west: keeper }`;

async function liveNetwork() {
  const topology = join(folderWith({ "net.yaml": TOPOLOGY }), "net.yaml");
  const rules = [{ name: "r", key: ["src_ip", "dst_port"], threshold: 1, every: "1d" }];
  const fleet = await startFleet(JSON.stringify({ rules, topology }));
  const start = async (name, settings, ...args) => {
    writeFileSync(fleet.path(`${name}.yaml`), settings);
    return fleet.monitor(
      name,
      await fleet.enroll(name),
      "--config",
      fleet.path(`${name}.yaml`),
      ...args,
    );
  };
  writeFileSync(fleet.path("core.pcap"), PCAP_HEADER);
  await fleet.followers("old");
  const monitors = {
    edge1: await start("edge1", 'trace: { captures: "-" }'),
    edge2: await start("edge2", 'trace: { captures: "-", bits_per_packet: 64 }'),
    core: await start("core", `trace: { captures: ${fleet.path("core.pcap")} }`),
    gw: await start("gw", "{}", "--trace", "-"),
    keeper: await start("keeper", "trace: { captures: [] }"),
  };
  await fleet.connected(6);
  for (const name of ["edge1", "edge2", "gw"])
    monitors[name].child.stdin.write(capture([udp4({ id: 9, dport: 1 }), Date.now()]));

  const pass = (names, ...items) => {
    for (const name of names) {
      if (name === "core") appendFileSync(fleet.path("core.pcap"), records(...items));
      else monitors[name].child.stdin.write(records(...items));
    }
  };
  const trace = (packet, time) =>
    fleet.call("POST", "/traces", {
      packet: packet.toString("base64"),
      time: new Date(time).toISOString(),
      at: "gw",
    });
  return { fleet, monitors, pass, trace };
}

const statesOf = ({ hops = [], others }) =>
  Object.fromEntries([...hops, ...others].map(({ router, state }) => [router, state]));

test("a live trace gathers pages at the SCARs, which keep them, and tells silences apart", async () => {
  const { fleet, monitors, pass, trace } = await liveNetwork();
  const time = Date.now();
  const many = Array.from({ length: 30_000 }, (_, id) => [udp4({ id, sport: 1 }), time]);
  for (let part = 0; part < 10; part++) pass(["edge2"], ...many);
  pass(["edge2", "core", "gw"], [udp4(), time]);
  const gathered = () =>
    readdirSync(fleet.path("keeper-data"), { recursive: true }).filter((name) =>
      name.endsWith(".page"),
    );
  await eventually(() => expect(monitors.edge2.child.stdin.writableLength).toBe(0));
  expect(gathered()).toEqual([]);

  const expected = {
    gw: "seen",
    old: "no DGA",
    core: "seen",
    edge2: "seen",
    edge1: "not seen",
    far: "no DGA",
  };
  await eventually(async () => expect(statesOf(await trace(udp4(), time))).toEqual(expected));
  const flags = ["--packet", fileOf(capture([udp4(), time])), "--at", "gw"];
  expect((await fleet.command("trace", "query", ...flags)).stdout).toContain("Ingress: edge2\n");
  expect(await trace(udp4({ id: 2 }), time)).toMatchObject({ outcome: "not seen" });
  expect(await trace(udp4(), time - 1e7)).toMatchObject({ outcome: "no data" });
  expect(readdirSync(fleet.path("coordinator"), { recursive: true }).join()).not.toContain("page");

  rmSync(fleet.path("core-data/digests/core"), { recursive: true });
  await Promise.all([monitors.edge1.kill(), monitors.edge2.kill()]);
  await fleet.connected(4);
  expect(statesOf(await trace(udp4(), time))).toEqual({ ...expected, edge1: "did not answer" });

  await monitors.keeper.kill();
  await fleet.connected(3);
  const { ingress, others } = await trace(udp4(), time);
  expect([ingress, others.find(({ router }) => router === "core").why]).toEqual([
    ["gw"],
    "the SCAR of west did not answer: it is not connected",
  ]);

  await monitors.gw.kill();
  await fleet.connected(2);
  expect(await trace(udp4(), time)).toMatchObject({ outcome: "did not answer" });
});

test("a finding's packet is kept and traced, for an administrator only", async () => {
  const { fleet, pass } = await liveNetwork();
  pass(["edge1", "core", "gw"], [udp4({ dport: 161 }), Date.now()]);
  await eventually(async () => expect((await fleet.round()).findings).toBe(2));

  const traceAt = (at) => fleet.command("trace", "finding", "r", "203.0.113.9", "161", "--at", at);
  await eventually(async () =>
    expect((await traceAt("gw")).stdout).toMatch(/:161 udp, at gw.*\nIngress: edge1\n/),
  );
  expect(await traceAt("core")).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("core has no packet"),
  });
  expect(await traceAt("old")).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("--trace"),
  });

  const { key } = await fleet.call("POST", "/keys", { name: "viewer" });
  for (const route of ["/traces", "/rules/r/traces"])
    expect((await fleet.request("POST", route, {}, key)).status).toBe(403);
});

test("a pipe that is late, or stuck in a record, does not claim to have seen nothing", async () => {
  const { monitors, pass, trace } = await liveNetwork();
  const time = Date.now() + 1;
  pass(["core", "gw"], [udp4(), time]);
  pass(["edge1"], [udp4({ id: 5 }), time - 9000]);
  monitors.edge2.child.stdin.write(records([udp4(), time]).subarray(0, 30));
  expect(statesOf(await trace(udp4(), time))).toMatchObject({
    core: "seen",
    edge1: "no data",
    edge2: "no data",
  });
});
