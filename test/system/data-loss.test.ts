// A NATS that loses data under real nodes: what they say and refuse, and how `restore` mends it.
import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { expect, onTestFinished, test } from "vitest";
import { readToken, writeToken } from "../../src/fleet/join-token.js";
import { folderWith } from "../support/cli.js";
import { daemon, eventually, startFleet } from "../support/fleet.js";
import { freePorts, startNats } from "../support/nats.js";

const CONFIG = "rules: [{ name: r, threshold: 1, window: 1h, every: 1d, block: { for: 1h } }]";
const NOT_READY = /^listening, but not ready$/;

async function cluster(context) {
  const { urls, servers } = await startNats(context);
  const [server] = servers;
  const copy = `${server.store}.copy`;
  const whileDown = async (work) => (await server.kill(), work(), server.start());
  return {
    url: urls[0],
    node: () => startFleet(CONFIG, folderWith(), ["--nats", urls[0]]),
    copyStore: () => cpSync(server.store, copy, { recursive: true }),
    rollBack: () =>
      whileDown(() => {
        rmSync(server.store, { recursive: true });
        cpSync(copy, server.store, { recursive: true });
      }),
    wipe: () => whileDown(() => rmSync(server.store, { recursive: true })),
    async deleteStream(kind) {
      const connection = await connect({ servers: urls });
      onTestFinished(() => connection.close());
      await (await jetstreamManager(connection)).streams.delete(`widespread_${kind}`);
    },
  };
}

async function readiness(node) {
  const response = await fetch(`${node.url}/readyz`);
  return `${response.status} ${await response.text()}`;
}
const becomesReady = (node) =>
  eventually(async () => expect(await readiness(node)).toBe("200 ok\n"));
const saysLoss = (node, pattern = /./) =>
  eventually(async () => {
    const text = await readiness(node);
    expect(text).toMatch(/^503 NATS has lost data.*`widespread restore`/);
    expect(text).toMatch(pattern);
  });
const monitorAt = (node, name, token) =>
  node.monitor(name, writeToken({ ...readToken(token), urls: [`wss://${node.listen}`] }), "-");
const enrolledAt = async (node) =>
  (await node.list("/monitors")).filter(({ state }) => state !== "revoked").map(({ name }) => name);
const blocklistOf = async (node) => (await node.request("GET", "/blocklist")).text();

test("after a rollback no node is ready or takes a write, and the mend keeps the revocation", async (context) => {
  const nats = await cluster(context);
  const [one, two] = [await nats.node(), await nats.node()];
  const [stolen] = [await one.enroll("stolen"), await one.enroll("other")];
  nats.copyStore();
  await one.call("DELETE", "/monitors/stolen");
  const late = await one.enroll("late");
  await two.list("/monitors");

  await two.coordinator.kill();
  await nats.rollBack();
  await two.start(NOT_READY);
  for (const node of [one, two]) {
    await saysLoss(node, /stream "fleet"/);
    await node.coordinator.logged(/NATS has lost data.*widespread restore/);
    expect((await node.request("DELETE", "/monitors/other")).status).toBe(503);
    expect(await enrolledAt(node)).toEqual(["late", "other"]);
  }
  monitorAt(two, "late", late);
  await two.coordinator.logged(/out of touch/);

  expect(await two.command("restore")).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("Mended"),
  });
  for (const node of [one, two, await nats.node()]) {
    await becomesReady(node);
    expect(await enrolledAt(node)).toEqual(["late", "other"]);
  }
  await one.connected(1);
  expect(await monitorAt(one, "stolen", stolen).exited).toBe(1);
});

test("a stream that has regrown is noticed, a node that knows less stops too, and no write is lost", async (context) => {
  const nats = await cluster(context);
  const knowing = await nats.node();
  await knowing.enroll("stolen");
  await knowing.call("POST", "/bans", { range: "203.0.113.1", for: "1h" });
  nats.copyStore();
  await knowing.call("DELETE", "/monitors/stolen");
  await knowing.call("POST", "/unbans", { range: "203.0.113.1" });
  await knowing.coordinator.kill();
  await nats.rollBack();

  const empty = await nats.node();
  const names = Array.from({ length: 10 }, (_, i) => `m${i}`);
  for (const name of names) await empty.enroll(name);
  await empty.call("POST", "/bans", { range: "203.0.113.2", for: "1h" });

  await knowing.start(NOT_READY);
  await saysLoss(knowing, /another message/);
  await saysLoss(empty, /the node on .* has kept/);
  await eventually(async () => expect(await enrolledAt(empty)).toEqual(names));

  expect((await knowing.command("restore")).status).toBe(0);
  for (const node of [knowing, empty]) {
    await becomesReady(node);
    expect([await enrolledAt(node), await blocklistOf(node)]).toEqual([names, "203.0.113.2\n"]);
  }
});

test("a lost `results` stream, and then the loss of all streams, cost no finding", async (context) => {
  const nats = await cluster(context);
  const node = await nats.node();
  await node.followers("a");
  node.fail("a", "203.0.113.1");
  await node.round();
  const stateOf = async (one) => [await one.list("/findings"), await one.list("/rounds")];
  const state = await stateOf(node);
  expect(state[0]).toHaveLength(1);

  await nats.deleteStream("results");
  await saysLoss(node, /"results" is gone/);
  await node.coordinator.kill();
  await node.start(NOT_READY);
  expect([await stateOf(node), await blocklistOf(node)]).toEqual([state, "203.0.113.1\n"]);
  expect((await node.command("restore")).status).toBe(0);
  expect(await stateOf(node)).toEqual(state);

  await nats.wipe();
  await saysLoss(node, /"fleet" is gone/);
  const flags = ["--nats", nats.url, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"];
  const waiting = daemon(["coordinator", "--data", folderWith(), ...flags]);
  await waiting.logged(/NATS has lost data that the node on/);
  expect((await node.command("restore")).status).toBe(0);
  const { http } = await waiting.logged(/^ready$/);
  const headers = { authorization: `Bearer ${node.token}` };
  const { items } = await (await fetch(`${http}/api/v1/findings`, { headers })).json();
  expect(items).toEqual(state[0]);

  await node.connected(1);
  const round = await node.round();
  expect(round).toMatchObject({ outcome: "complete", findings: 1 });
  expect(round.id).toBeGreaterThan(state[1][0].id);
});

test("a damaged or later cluster.json is refused, and left as it is", async () => {
  const cases = {
    '{"version":2,"id":"x"}': /later release/,
    '{"vers': /cannot read/,
    "{}": /damaged/,
  };
  for (const [text, message] of Object.entries(cases)) {
    const data = folderWith();
    writeFileSync(`${data}/cluster.json`, text);
    const [port] = await freePorts(1);
    const node = daemon([
      "coordinator",
      "--data",
      data,
      "--http",
      "127.0.0.1:0",
      "--nats",
      `127.0.0.1:${port}`,
    ]);
    expect([await node.exited, node.stderr]).toEqual([1, expect.stringMatching(message)]);
    expect(readFileSync(`${data}/cluster.json`, "utf8")).toBe(text);
  }
});
