// The folders, tokens and link messages of any release must still be understood.
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { rememberedId } from "../../src/cluster/cluster-id.js";
import { PAYLOADS } from "../../src/coordinator/alerts/payloads.js";
import { SqliteStore } from "../../src/coordinator/store/sqlite.js";
import { readToken, writeToken } from "../../src/fleet/join-token.js";
import { readToCoordinator, readToMonitor } from "../../src/fleet/messages.js";
import { OutbreakDetector, USUAL_OUTBREAK } from "../../src/fleet/outbreaks.js";
import { FollowedFile } from "../../src/ingest/follow/followed-file.js";
import { fits } from "../../src/ingest/follow/read-position.js";
import { MonitorStore } from "../../src/monitor/store/store.js";
import { Database } from "../../src/platform/database.js";
import { folderWith } from "../support/cli.js";
import { eventually, startFleet } from "../support/fleet.js";

const PATH = join(import.meta.dirname, "fleet-1.json");
const CONFIG =
  "retention: 36500d\nrules: [{ name: r, threshold: 1, window: 36500d, every: 36500d }]";
const LOG = "192.0.2.1\n2001:db8::1\n";
const FILES = ["coordinator/api.json", "coordinator/coordinator.db", "a-data/monitor.db"];

const packed = (fleet) =>
  Object.fromEntries(
    FILES.map((name) => [name, gzipSync(readFileSync(fleet.path(name))).toString("base64")]),
  );

async function freeze() {
  const fleet = await startFleet(CONFIG, folderWith({ "a.log": LOG }));
  const token = await fleet.enroll("a");
  const { key } = await fleet.call("POST", "/keys", { name: "reader" });
  const monitor = fleet.monitor("a", token, fleet.path("a.log"));
  await fleet.connected(1);
  expect(await fleet.round()).toMatchObject({ findings: 2 });
  await eventually(() => expect(monitor.printed()).toHaveLength(2));

  const api = { rounds: await fleet.list("/rounds"), findings: await fleet.list("/findings") };
  const { health } = await fleet.state("a");
  await monitor.kill("SIGTERM");
  await fleet.coordinator.kill("SIGTERM");

  const store = new MonitorStore(fleet.path("a-data"));
  const { secret, rules } = store.setting("membership");
  store.close();
  const toMonitor = [
    { type: "secret", secret },
    { type: "rules", rules },
    { type: "round", round: 7, rule: "r", exact: true },
  ];
  const toCoordinator = [
    { type: "health", health },
    { type: "leave", round: 7, reason: "why" },
  ];
  const files = packed(fleet);
  writeFileSync(
    PATH,
    `${JSON.stringify({ token, key, api, toMonitor, toCoordinator, files }, null, 2)}\n`,
  );
}

if (process.env.FREEZE && !existsSync(PATH)) test("a sample is frozen", freeze);

const frozen = () => JSON.parse(readFileSync(PATH, "utf8"));

const thawed = (files = frozen().files) =>
  folderWith(
    Object.fromEntries(
      Object.entries(files).map(([name, text]) => [name, gunzipSync(Buffer.from(text, "base64"))]),
    ),
  );

test("a frozen fleet starts again with its credentials, history, window and findings", async () => {
  const { token, key, api } = frozen();
  const fleet = await startFleet(CONFIG, thawed());
  expect(await fleet.list("/rounds")).toMatchObject(api.rounds);
  expect(await (await fleet.request("GET", "/findings", undefined, key)).json()).toMatchObject({
    items: api.findings,
  });

  // Only the port differs. The log is gone, so the events can come only from the stored window.
  const moved = writeToken({ ...readToken(token), urls: [`wss://${fleet.listen}`] });
  const monitor = fleet.monitor("a", moved, fleet.path("gone.log"));
  await fleet.connected(1);
  expect(await fleet.round()).toMatchObject({ id: 2, findings: 2 });
  await monitor.kill("SIGTERM");
  expect(monitor.stdout).toBe("");
});

test("a frozen monitor still knows its token, and how far it had read", () => {
  const store = new MonitorStore(join(thawed(), "a-data"));
  expect(store.setting("membership").token).toBe(frozen().token);
  const [
    {
      rules,
      position: [position],
    },
  ] = store.readings();
  expect(rules).toEqual(["r src_ip /32 /128 where true"]);
  store.close();

  const file = new FollowedFile(join(folderWith({ log: LOG }), "log"), {});
  expect([position.offset, fits(position, file.descriptor)]).toEqual([LOG.length, true]);
  file.close();
});

test("frozen link messages are understood", () => {
  const { toMonitor, toCoordinator } = frozen();
  expect(toMonitor.map((message) => readToMonitor(JSON.stringify(message)))).toMatchObject(
    toMonitor,
  );
  expect(toCoordinator.map((message) => readToCoordinator(JSON.stringify(message)))).toMatchObject(
    toCoordinator,
  );
});

const ACTING = join(import.meta.dirname, "acting-1.json");
const acting = (url) => `retention: 36500d
webhooks: [{ url: "${url}" }]
rules: [{ name: r, threshold: 1, window: 36500d, every: 1d, block: { for: 36500d, any_evidence: true } }]`;

/** Its alert waits for a receiver that is down. */
async function freezeActing() {
  const server = createServer((_, response) => response.writeHead(503).end()).unref();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const fleet = await startFleet(
    acting(`http://127.0.0.1:${server.address().port}/`),
    folderWith({ "a.log": "203.0.113.1\n203.0.113.2\n" }),
  );
  const token = await fleet.enroll("a");
  const monitor = blocker(fleet, token);
  await fleet.connected(1);
  await fleet.round();
  await fleet.call("POST", "/unbans", { range: "203.0.113.2", for: "36500d" });
  await eventually(() => expect(readFileSync(fleet.path("bans"), "utf8")).toBe("203.0.113.1\n"));
  await monitor.kill("SIGTERM");
  await fleet.coordinator.kill("SIGTERM");

  const toMonitor = [
    {
      type: "exemptions",
      offset: 0,
      more: false,
      exemptions: [{ range: "203.0.113.2", reason: "unbanned", until: 1e13 }],
    },
    {
      type: "shared",
      offset: 0,
      more: false,
      bans: [{ target: "203.0.113.1", leftMs: 1000, blocksPrivate: false }],
    },
  ];
  writeFileSync(ACTING, `${JSON.stringify({ token, toMonitor, files: packed(fleet) }, null, 2)}\n`);
}

function blocker(fleet, token) {
  writeFileSync(fleet.path("m.yaml"), `actions: { file: ${fleet.path("bans")} }`);
  return fleet.monitor("a", token, "--config", fleet.path("m.yaml"), fleet.path("a.log"));
}

if (process.env.FREEZE && !existsSync(ACTING)) test("a sample of acting is frozen", freezeActing);

test("frozen bans, unbans and waiting alerts are still there", async () => {
  const { token, toMonitor, files } = JSON.parse(readFileSync(ACTING, "utf8"));
  expect(toMonitor.map((message) => readToMonitor(JSON.stringify(message)))).toEqual(toMonitor);

  const folder = thawed(files);
  const database = new Database(join(folder, "coordinator/coordinator.db"), ["", ""]);
  const [{ receiver }] = database.all("SELECT receiver FROM alerts");
  database.close();
  const store = new SqliteStore(join(folder, "coordinator"));
  expect(PAYLOADS.json(await store.firstAlert(receiver))).toMatchObject({
    version: 1,
    type: "found",
    findings: [{}, {}],
  });
  await store.close();

  const fleet = await startFleet(acting("").replace(/^webhooks.*/m, ""), folder);
  expect(await (await fleet.request("GET", "/blocklist")).text()).toBe("203.0.113.1\n");
  blocker(fleet, writeToken({ ...readToken(token), urls: [`wss://${fleet.listen}`] }));
  await eventually(() => expect(readFileSync(fleet.path("bans"), "utf8")).toBe("203.0.113.1\n"));
});

const THIRD = join(import.meta.dirname, "store-3.json");
const CLIMBING = `retention: 36500d
rules: [{ name: r, key: [src_ip, dst_port], threshold: 1, window: 36500d, every: 1d, block: { for: 36500d, any_evidence: true } }]`;

async function freezeThird() {
  const log = "src_ip,dst_port\n203.0.113.1,22\n203.0.113.2,22\n";
  const fleet = await startFleet(CLIMBING, folderWith({ "a.log": log }));
  const { a } = await fleet.followers("a");
  for (let i = 0; i < 2; i++) await fleet.round();
  await fleet.call("POST", "/unbans", { range: "203.0.113.2", for: "36500d" });
  await a.kill("SIGTERM");
  await fleet.coordinator.kill("SIGTERM");

  const toMonitor = [
    { type: "directions", urls: ["wss://hub.example.org:7373"], silenceMs: 10_000 },
  ];
  const files = {
    ...packed(fleet),
    "node/cluster.json": gzipSync('{"version":1,"id":"x"}').toString("base64"),
  };
  writeFileSync(THIRD, `${JSON.stringify({ toMonitor, files }, null, 2)}\n`);
}

if (process.env.FREEZE && !existsSync(THIRD)) test("the third store is frozen", freezeThird);

test("the third format of the store keeps unbans, addresses and climbs", async () => {
  const { toMonitor, files } = JSON.parse(readFileSync(THIRD, "utf8"));
  expect(toMonitor.map((message) => readToMonitor(JSON.stringify(message)))).toEqual(toMonitor);
  const folder = thawed(files);
  expect(rememberedId(join(folder, "node"))).toBe("x");

  const store = new SqliteStore(join(folder, "coordinator"));
  expect(
    new OutbreakDetector(USUAL_OUTBREAK, await store.setting("climbs/r")).save().counts,
  ).toEqual([["22", 2]]);
  expect(await store.setting("addresses/a")).toContain("127.0.0.1");
  await store.close();

  const fleet = await startFleet(CLIMBING, folder);
  expect(await (await fleet.request("GET", "/blocklist")).text()).toBe("203.0.113.1\n");
});
