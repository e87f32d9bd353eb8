// A monitor's report on its sources, its read positions and its outages must still be understood.
import { existsSync, readFileSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { readToCoordinator } from "../../src/fleet/messages.js";
import { fileSource } from "../../src/monitor/sources/files.js";
import { journalSource } from "../../src/monitor/sources/journal/index.js";
import { MonitorStore } from "../../src/monitor/store/store.js";
import { OutageTracker } from "../../src/monitor/uplink/outages.js";
import { folderWith, needProgram, run } from "../support/cli.js";
import { QUIET, eventually, startFleet } from "../support/fleet.js";

const PATH = join(import.meta.dirname, "sources-1.json");
const WRITER = "/lib/systemd/systemd-journal-remote";
const LOG = "192.0.2.1\n";
const OLD = new Date("2020-01-01");

function addEntry(folder, n) {
  const input =
    `__REALTIME_TIMESTAMP=${OLD.getTime() * 1000 + n}\n__MONOTONIC_TIMESTAMP=${n}\n` +
    `_BOOT_ID=${"ab".repeat(16)}\nMESSAGE=entry ${n}\n\n`;
  expect(run(WRITER, [`--output=${join(folder, "a.journal")}`, "-"], { input }).status).toBe(0);
}

async function freeze() {
  const folder = folderWith({ "a.log": LOG });
  writeFileSync(
    join(folder, "a.yaml"),
    `files: [${folder}/a.log]\njournal: { directory: ${folder} }`,
  );
  utimesSync(join(folder, "a.log"), OLD, OLD);
  addEntry(folder, 1);

  const fleet = await startFleet("rules: [{ name: r, window: 36500d, every: 1d }]");
  const monitor = fleet.monitor("a", await fleet.enroll("a"), "--config", join(folder, "a.yaml"));
  await fleet.connected(1);
  await fleet.round();
  await fleet.coordinator.kill();
  await monitor.logged(/cannot connect/);
  await fleet.start();
  await eventually(async () => expect((await fleet.state("a")).health.outages).toHaveLength(1));
  const message = { type: "health", health: (await fleet.state("a")).health };
  await monitor.kill("SIGTERM");

  const store = new MonitorStore(fleet.path("a-data"));
  const positionOf = (start) =>
    store.readings().find(({ source }) => source.startsWith(start)).position;
  const sample = {
    message,
    outages: store.setting("outages"),
    filePosition: positionOf(folder),
    journalPosition: positionOf("journal"),
    journal: gzipSync(readFileSync(join(folder, "a.journal"))).toString("base64"),
  };
  store.close();
  writeFileSync(PATH, `${JSON.stringify(sample, null, 2).replaceAll(folder, "/var/log")}\n`);
}

if (process.env.FREEZE && !existsSync(PATH)) test("a sample is frozen", freeze);

const frozen = () => JSON.parse(readFileSync(PATH, "utf8"));

/** How many records a source gives from a position on. */
async function recordsAfter(source, position, since) {
  let records = 0;
  const subscriber = {
    selection: {},
    destination: { moment: (now = Date.now()) => ({ now, since, arrival: now }), add() {} },
    count: (counts) => (records += counts.records),
  };
  const feed = { settings: source.settings, subscribers: () => [subscriber], since: () => since };
  const reader = source.open(feed, position);
  await reader.poll(new AbortController().signal);
  reader.close();
  return records;
}

test("a frozen report and frozen outages are understood", () => {
  const { message, outages } = frozen();
  expect(readToCoordinator(JSON.stringify(message))).toEqual(message);
  const tracker = new OutageTracker(outages, () => undefined, QUIET);
  expect(tracker.list(Date.parse(outages[0].since))).toEqual(message.health.outages);
});

test("a frozen position shows that a file with an old time has grown", async () => {
  const folder = folderWith({ "a.log": `${LOG}192.0.2.2\n` });
  const origin = join(folder, "a.log");
  utimesSync(origin, OLD, OLD);

  const position = frozen().filePosition.map((one) => ({ ...one, origin }));
  const source = fileSource({ path: folder, settings: {} });
  expect(await recordsAfter(source, position, Date.now() - 60_000)).toBe(1);
});

test("a frozen position in a folder of journals is taken up", async (context) => {
  needProgram(context, "journalctl");
  needProgram(context, WRITER);
  const { journal, journalPosition } = frozen();
  const directory = folderWith({ "a.journal": gunzipSync(Buffer.from(journal, "base64")) });
  addEntry(directory, 2);
  expect(await recordsAfter(journalSource({ units: [], directory }), journalPosition, 0)).toBe(1);
});
