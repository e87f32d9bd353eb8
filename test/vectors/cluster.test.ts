// What a release has put into NATS must still open, and its nodes' messages still be understood.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { expect, onTestFinished, test } from "vitest";
import { readToken, writeToken } from "../../src/fleet/join-token.js";
import { folderWith } from "../support/cli.js";
import { eventually, startFleet } from "../support/fleet.js";
import { startNats } from "../support/nats.js";

const PATH = join(import.meta.dirname, "cluster-1.json");
const STREAMS = ["fleet", "results"];
const CONFIG = `retention: 36500d
rules: [{ name: r, threshold: 1, window: 36500d, every: 1d, block: { for: 36500d, any_evidence: true } }]`;

async function natsFor(context) {
  const { urls } = await startNats(context);
  const connection = await connect({ servers: urls });
  onTestFinished(() => connection.close());
  const start = (config) =>
    startFleet(config, folderWith({ "a.log": "203.0.113.1\n203.0.113.2\n" }), ["--nats", urls[0]]);
  return { connection, manager: await jetstreamManager(connection), start };
}

async function freeze(context) {
  const { connection, manager, start } = await natsFor(context);
  const wire = [];
  connection.subscribe("widespread.v1.>", {
    callback: (_, { subject, data }) => wire.push([subject, Buffer.from(data).toString("base64")]),
  });
  const fleet = await start(CONFIG);
  const token = await fleet.enroll("a");
  fleet.monitor("a", token, fleet.path("a.log"));
  await fleet.connected(1);
  for (let i = 0; i < 2; i++) await fleet.round();
  await fleet.call("POST", "/unbans", { range: "203.0.113.2", for: "36500d" });
  const api = { rounds: await fleet.list("/rounds"), findings: await fleet.list("/findings") };
  await fleet.coordinator.kill("SIGTERM");

  const streams = {};
  for (const kind of STREAMS) {
    const { state } = await manager.streams.info(`widespread_${kind}`);
    streams[kind] = [];
    for (let seq = 1; seq <= state.last_seq; seq++) {
      const message = await manager.streams
        .getMessage(`widespread_${kind}`, { seq })
        .catch(() => null);
      streams[kind].push(
        message && [message.subject, Buffer.from(message.data).toString("base64")],
      );
    }
  }
  const beat = wire.findLast(
    ([subject, data]) => subject.endsWith("beat") && !atob(data).includes("isLeaving"),
  )[1];
  const ping = wire.find(([, data]) => atob(data).includes('"ping"'))[1];
  writeFileSync(PATH, `${JSON.stringify({ token, api, streams, beat, ping }, null, 2)}\n`);
}

if (process.env.FREEZE && !existsSync(PATH)) test("a sample is frozen", freeze);

test("a frozen cluster starts again with its rules, credentials, history and bans", async (context) => {
  const { token, api, streams, beat, ping } = JSON.parse(readFileSync(PATH, "utf8"));
  const { connection, manager, start } = await natsFor(context);
  for (const kind of STREAMS) {
    const [name, gone] = [`widespread_${kind}`, `widespread.${kind}.gone`];
    await manager.streams.add({ name, subjects: [`widespread.${kind}.>`] });
    for (const message of streams[kind])
      await jetstream(connection).publish(
        message?.[0] ?? gone,
        Buffer.from(message?.[1] ?? "", "base64"),
      );
    await manager.streams.purge(name, { filter: gone });
  }

  const fleet = await start(null);
  expect(await fleet.list("/rounds")).toMatchObject(api.rounds);
  expect(await fleet.list("/findings")).toMatchObject(api.findings);
  fleet.monitor(
    "a",
    writeToken({ ...readToken(token), urls: [`wss://${fleet.listen}`] }),
    fleet.path("a.log"),
  );
  await fleet.connected(1);
  expect(await fleet.round()).toMatchObject({ outcome: "complete", findings: 2 });
  expect(await (await fleet.request("GET", "/blocklist")).text()).toBe("203.0.113.1\n");

  // The frozen node is taken for a peer, and gets an answer.
  const old = JSON.parse(atob(beat));
  let [node, replies] = [undefined, ""];
  connection.subscribe("widespread.v1.beat", {
    callback: (_, message) => (node ??= message.json().node),
  });
  connection.subscribe(`widespread.v1.node.${old.node}`, {
    callback: (_, message) => (replies += message.string()),
  });
  await eventually(() => expect(node).toBeDefined());
  connection.publish("widespread.v1.beat", atob(beat));
  connection.publish(`widespread.v1.node.${node}`, Buffer.from(ping, "base64"));
  await eventually(() => expect(replies).toMatch(/\{"number":\d+,"content":null\}/));
  expect(readToken(await fleet.enroll("b")).urls).toContain(old.urls[0]);
});
