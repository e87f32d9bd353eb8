// `widespread backup` and `restore`, between embedded coordinators and clusters.
import { createHash } from "node:crypto";
import { existsSync, readFileSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { readToken, writeToken } from "../../src/fleet/join-token.js";
import { folderWith } from "../support/cli.js";
import { startFleet } from "../support/fleet.js";
import { startNats } from "../support/nats.js";

const SAMPLE = join(import.meta.dirname, "../vectors/backup-1.json");
const CONFIG = `retention: 36500d
rules: [{ name: r, threshold: 1, window: 36500d, every: 1d, block: { for: 36500d } }]`;

const stateOf = async (fleet) => ({
  findings: await fleet.list("/findings"),
  rounds: await fleet.list("/rounds"),
  members: (await fleet.list("/monitors")).map(({ name, state }) => [name, state === "revoked"]),
  blocklist: await (await fleet.request("GET", "/blocklist")).text(),
});

async function succeed(fleet, ...args) {
  const { status, stderr } = await fleet.command(...args);
  expect(status, stderr).toBe(0);
}

async function freeze() {
  const fleet = await startFleet(CONFIG);
  const token = await fleet.enroll("a");
  fleet.fail("a", "203.0.113.1", "203.0.113.2");
  fleet.monitor("a", token, fleet.path("a.log"));
  await fleet.connected(1);
  await fleet.round();
  await fleet.enroll("gone");
  await fleet.call("DELETE", "/monitors/gone");
  await fleet.call("POST", "/unbans", { range: "203.0.113.2", for: "36500d" });
  await succeed(fleet, "backup", fleet.path("file"));
  const backup = readFileSync(fleet.path("file"), "base64");
  writeFileSync(
    SAMPLE,
    `${JSON.stringify({ token, state: await stateOf(fleet), backup }, null, 2)}\n`,
  );
}

if (process.env.FREEZE && !existsSync(SAMPLE)) test("a sample is frozen", freeze);

function sample() {
  const { backup, ...rest } = JSON.parse(readFileSync(SAMPLE, "utf8"));
  const bytes = Buffer.from(backup, "base64");
  return { ...rest, bytes, file: join(folderWith({ backup: bytes }), "backup") };
}

test("a frozen backup goes into a cluster, and the cluster's into an embedded coordinator", async (context) => {
  const { token, state, file } = sample();
  const { urls } = await startNats(context);
  const node = () => startFleet(CONFIG, folderWith(), ["--nats", urls[0]]);
  const [one, two] = [await node(), await node()];
  await succeed(one, "restore", file);
  expect(await stateOf(two)).toMatchObject(state);

  await succeed(two, "backup", file);
  expect(statSync(file).mode & 0o777).toBe(0o600);
  const embedded = await startFleet(CONFIG);
  await succeed(embedded, "restore", file);
  expect(await stateOf(embedded)).toMatchObject(state);
  expect(readdirSync(embedded.path("coordinator"))).not.toContain("backup.tmp");

  for (const fleet of [two, embedded]) {
    fleet.fail("a", "203.0.113.3");
    const moved = writeToken({ ...readToken(token), urls: [`wss://${fleet.listen}`] });
    fleet.monitor("a", moved, fleet.path("a.log"));
    await fleet.connected(1);
    expect(await fleet.round()).toMatchObject({ outcome: "complete", findings: 1 });
  }
});

test("a restore undoes no revocation and no rotation, also if the name is in use again", async () => {
  const fleet = await startFleet();
  const stolen = await fleet.enroll("a");
  await fleet.enroll("b");
  const { key } = await fleet.call("POST", "/keys", { name: "k" });
  expect((await fleet.request("POST", "/backup", undefined, key)).status).toBe(403);
  await succeed(fleet, "backup", fleet.path("file"));

  for (const path of ["/monitors/a", "/monitors/b", "/keys/k"]) await fleet.call("DELETE", path);
  await fleet.enroll("a");
  const { epoch } = await fleet.call("POST", "/secret");
  await succeed(fleet, "restore", fleet.path("file"));

  expect((await stateOf(fleet)).members).toEqual([
    ["a", false],
    ["b", true],
  ]);
  expect((await fleet.request("GET", "/status", undefined, key)).status).toBe(401);
  expect(readToken(await fleet.enroll("c")).secret.epoch).toBe(epoch);
  expect(await fleet.monitor("a", stolen, "-").exited).toBe(1);
});

test("a damaged or later backup is refused before anything changes", async () => {
  const { bytes } = sample();
  const fleet = await startFleet(CONFIG);
  const before = await stateOf(fleet);
  const header = bytes.subarray(0, bytes.indexOf("\n") + 1);
  const sealed = (body) => {
    const content = Buffer.concat([header, body]);
    return Buffer.concat([content, createHash("sha256").update(content).digest()]);
  };
  const laterDatabase = gunzipSync(bytes.subarray(header.length, -32));
  laterDatabase.writeUInt32BE(999, 60);

  const cases = [
    [bytes.subarray(0, -1), /damaged/],
    [header, /damaged/],
    [bytes.map((byte, i) => (i === 500 ? byte ^ 1 : byte)), /damaged/],
    [Buffer.from("widespread backup 2\n"), /later release/],
    [Buffer.from("hello"), /not a backup/],
    [sealed(Buffer.from("no gzip")), /damaged/],
    [sealed(gzipSync("no database, but long enough for one's header")), /cannot be opened/],
    [sealed(gzipSync(laterDatabase)), /later release/],
  ];
  for (const [body, message] of cases) {
    const headers = { authorization: `Bearer ${fleet.token}` };
    const response = await fetch(`${fleet.url}/api/v1/restore`, { method: "POST", headers, body });
    expect([response.status, await response.text()]).toEqual([422, expect.stringMatching(message)]);
  }
  writeFileSync(fleet.path("empty"), "");
  expect(await fleet.command("restore", fleet.path("empty"))).toMatchObject({ status: 1 });
  expect(await stateOf(fleet)).toEqual(before);
});
