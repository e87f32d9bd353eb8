// A node's folder must still open with its position, and its report on the logs still be understood.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { expect, onTestFinished, test } from "vitest";
import { folderWith } from "../support/cli.js";
import { daemon, eventually, startFleet } from "../support/fleet.js";
import { startNats } from "../support/nats.js";

const PATH = join(import.meta.dirname, "replica-1.json");
const FILES = ["cluster.json", "cluster-copy.db"];
const REPORTS = "widespread.v1.logs";
const CONFIG =
  "retention: 36500d\nrules: [{ name: r, threshold: 1, window: 36500d, every: 36500d }]";

async function natsFor(context) {
  const { urls } = await startNats(context);
  const connection = await connect({ servers: urls });
  onTestFinished(() => connection.close());
  return { connection, manager: await jetstreamManager(connection), flags: ["--nats", urls[0]] };
}

async function freeze(context) {
  const { connection, manager, flags } = await natsFor(context);
  const node = await startFleet(CONFIG, folderWith(), flags);
  await node.followers("a");
  node.fail("a", "203.0.113.1");
  await node.round();
  const findings = await node.list("/findings");

  let report;
  connection.subscribe(REPORTS, { callback: (_, message) => (report = message.json()) });
  await manager.streams.delete("widespread_results");
  await eventually(() => expect(report.isDiverged).toBe(true));
  await node.coordinator.kill("SIGTERM");
  const files = Object.fromEntries(
    FILES.map((name) => [
      name,
      gzipSync(readFileSync(node.path("coordinator", name))).toString("base64"),
    ]),
  );
  const sample = { findings, report: { ...report, host: "hub1" }, files };
  writeFileSync(PATH, `${JSON.stringify(sample, null, 2)}\n`);
}

if (process.env.FREEZE && !existsSync(PATH)) test("a sample is frozen", freeze);

test("a frozen replica knows its position and mends its cluster, and a frozen report stops it", async (context) => {
  const { findings, report, files } = JSON.parse(readFileSync(PATH, "utf8"));
  const { connection, manager, flags } = await natsFor(context);
  await manager.streams.add({ name: "widespread_fleet", subjects: ["widespread.fleet.>"] });
  const data = folderWith(
    Object.fromEntries(FILES.map((name) => [name, gunzipSync(Buffer.from(files[name], "base64"))])),
  );

  const places = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"];
  const node = daemon(["coordinator", "--data", data, ...places, ...flags]);
  const { http } = await node.logged(/^listening, but not ready$/);
  expect(node.stderr).toContain(`this node has applied ${report.positions.fleet.seq};`);
  expect(await daemon(["restore", "--data", data]).exited).toBe(0);
  await node.logged(/^ready$/);
  const { token } = JSON.parse(readFileSync(join(data, "api.json"), "utf8"));
  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(`${http}/api/v1/findings`, { headers });
  expect((await response.json()).items).toMatchObject(findings);

  connection.publish(REPORTS, JSON.stringify(report));
  await node.logged(/the node on hub1 has kept/);
});
