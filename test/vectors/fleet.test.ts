// The folders, tokens and link messages of any release must still be understood.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { fits } from "../../src/ingest/follow/bookmark.js";
import { FollowedFile } from "../../src/ingest/follow/followed-file.js";
import { readToken, writeToken } from "../../src/link/join-token.js";
import { readToCoordinator, readToMonitor } from "../../src/link/messages.js";
import { MonitorStore } from "../../src/monitor/store.js";
import { folderWith } from "../support/cli.js";
import { eventually, startFleet } from "../support/fleet.js";

const PATH = join(import.meta.dirname, "fleet-1.json");
const CONFIG =
  "retention: 36500d\nrules: [{ name: r, threshold: 1, window: 36500d, every: 36500d }]";
const LOG = "192.0.2.1\n2001:db8::1\n";
const FILES = ["coordinator/api.json", "coordinator/coordinator.db", "a-data/monitor.db"];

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
  const files = Object.fromEntries(
    FILES.map((name) => [name, gzipSync(readFileSync(fleet.path(name))).toString("base64")]),
  );
  writeFileSync(
    PATH,
    `${JSON.stringify({ token, key, api, toMonitor, toCoordinator, files }, null, 2)}\n`,
  );
}

if (process.env.FREEZE && !existsSync(PATH)) test("a sample is frozen", freeze);

const frozen = () => JSON.parse(readFileSync(PATH, "utf8"));

const thawed = () =>
  folderWith(
    Object.fromEntries(
      Object.entries(frozen().files).map(([name, packed]) => [
        name,
        gunzipSync(Buffer.from(packed, "base64")),
      ]),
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
  const [[bookmark]] = Object.values(
    store.recall("r src_ip /32 /128 where true").standing.positions,
  );
  store.close();

  const file = new FollowedFile(join(folderWith({ log: LOG }), "log"), { timeline: {} });
  expect([bookmark.offset, fits(bookmark, file.descriptor)]).toEqual([LOG.length, true]);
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
