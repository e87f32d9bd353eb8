// A monitor's stores, the requests to its control socket, and the rules and alerts of safe blocking
// must still be understood.
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { PAYLOADS } from "../../src/coordinator/alerts/payloads.js";
import { readToMonitor } from "../../src/fleet/messages.js";
import { fromWire, roundDefinitionOf, toWire, writtenRules } from "../../src/fleet/rule.js";
import { MonitorClient, answerControl } from "../../src/monitor/control/local-commands.js";
import { ControlServer } from "../../src/monitor/control/socket.js";
import { MonitorState } from "../../src/monitor/monitor-state.js";
import { folderWith } from "../support/cli.js";
import { QUIET, eventually, failure, startFleet } from "../support/fleet.js";
import { KEY } from "../support/strings.js";

const FIRST = join(import.meta.dirname, "monitor-store-1.json");
const THIRD = join(import.meta.dirname, "monitor-store-3.json");
const MESSAGES = join(import.meta.dirname, "blocking-1.json");
const CENTURY = "36500d";

const frozen = (path) => JSON.parse(readFileSync(path, "utf8"));
const freeze = (path, sample) => writeFileSync(path, `${JSON.stringify(sample, null, 2)}\n`);
const isWanted = (path) => process.env.FREEZE && !existsSync(path);

function freezeStore(path, folder) {
  freeze(path, { store: gzipSync(readFileSync(join(folder, "monitor.db"))).toString("base64") });
}

function thawedFolder(path) {
  return folderWith({ "monitor.db": gunzipSync(Buffer.from(frozen(path).store, "base64")) });
}

function thawedState(path) {
  const state = new MonitorState({
    data: thawedFolder(path),
    sources: [],
    log: QUIET,
    report() {},
  });
  onTestFinished(() => state.store.close());
  state.ruleSet.setRules(state.knownRules);
  return state;
}

/** FIRST_RELEASE is the path of that release's command. Only `b` meets the address. */
async function freezeFirst() {
  const rules = `rules: [{ name: r, threshold: 1, window: ${CENTURY}, every: 1d, block: { for: ${CENTURY}, share: true } }]`;
  const folder = folderWith({ "a.log": "", "b.log": failure("203.0.113.1") });
  const fleet = await startFleet(
    `${rules}\nallow: [192.0.2.0/28]`,
    folder,
    [],
    process.env.FIRST_RELEASE,
  );
  writeFileSync(fleet.path("a.yaml"), `actions: { file: ${fleet.path("bans")} }`);
  const flags = ["--config", fleet.path("a.yaml"), fleet.path("a.log")];
  const monitor = fleet.monitor("a", await fleet.enroll("a"), ...flags);
  await fleet.connected(1);
  await fleet.followers("b");
  await fleet.round();
  await eventually(() => expect(readFileSync(fleet.path("bans"), "utf8")).toBe("203.0.113.1\n"));
  await monitor.kill("SIGTERM");
  freezeStore(FIRST, fleet.path("a-data"));
}

if (isWanted(FIRST) && process.env.FIRST_RELEASE) test("the first store is frozen", freezeFirst);

test("a monitor's store of format 1 keeps its shared bans and exemptions", async () => {
  const folder = thawedFolder(FIRST);
  // The file's header has the format's number at this place.
  expect(readFileSync(join(folder, "monitor.db")).readUInt32BE(60)).toBe(1);

  const client = new MonitorClient(folder);
  const bans = await client.bans();
  expect(bans).toMatchObject([{ target: "203.0.113.1", rule: "r" }]);
  expect(bans[0].until).toMatch(/^2126-11-/);
  expect(await client.exemptions()).toContainEqual({
    range: "192.0.2.0/28",
    reason: "allow-listed",
  });
});

/** Host 1 is banned, 2 is unbanned, 3 has too few hits, 4 mistypes, and 5 guesses a password. */
async function freezeThird() {
  const fails = (host, times) => failure(`203.0.113.${host}`).repeat(times);
  const login = (host) => fails(host, 1).replace("Failed", "Accepted");
  const log = [
    fails(1, 2),
    fails(2, 2),
    fails(3, 1),
    fails(4, 2),
    login(4),
    fails(5, 10),
    login(5),
  ];
  const fleet = await startFleet(
    `rules: [{ name: r, threshold: 1, min_hits: 2, window: ${CENTURY}, every: 1d, block: { for: ${CENTURY}, trust_logins: ${CENTURY} } }]`,
    folderWith({ "a.log": log.join("") }),
  );
  const { a } = await fleet.followers("a");
  await fleet.round();
  await eventually(() => expect(a.printed()).toHaveLength(3));
  const unban = { range: "203.0.113.2", for: CENTURY, by: "ann", reason: "a customer" };
  await new MonitorClient(fleet.path("a-data")).unban(unban);
  await a.kill("SIGTERM");
  freezeStore(THIRD, fleet.path("a-data"));
}

if (isWanted(THIRD)) test("the third store is frozen", freezeThird);

test("a monitor's store of format 3 keeps bans, unbans, logins and evidence", async () => {
  const client = new MonitorClient(thawedFolder(THIRD));
  expect(await client.bans()).toMatchObject([{ target: "203.0.113.1" }, { target: "203.0.113.5" }]);
  expect((await client.exemptions()).filter(({ until }) => until)).toMatchObject([
    { range: "203.0.113.2", reason: "unbanned", by: "ann", note: "a customer" },
    { range: "203.0.113.4", reason: "logged in", rules: ["r"] },
  ]);

  const { guessedLogins, evidence } = await client.why("203.0.113.5");
  expect(guessedLogins).toMatchObject([{ user: "root" }]);
  expect(evidence[0].lines[0]).toContain("Failed password for root from 203.0.113.5");
});

test("a monitor's store of format 3 keeps the hits of each event", () => {
  const rule = thawedState(THIRD).ruleSet.named("r");
  const heldWith = (minHits) => {
    rule.update({ ...rule.rule, minHits });
    return rule.freeze(KEY).hashes.length;
  };
  expect([11, 10, 2, 1].map(heldWith)).toEqual([0, 1, 3, 4]);
});

/** The lines that the commands send to a control socket. */
async function controlRequests() {
  const folder = folderWith();
  const lines = [];
  const server = createServer({ allowHalfOpen: true }, (socket) =>
    socket.once("data", (line) => {
      lines.push(String(line));
      socket.end('{"result":null}');
    }),
  );
  await once(server.listen(join(folder, "monitor.sock")), "listening");

  const client = new MonitorClient(folder);
  for (const ask of ["status", "bans", "exemptions"]) await client[ask]();
  await client.why("203.0.113.1");
  await client.unban({ range: "203.0.113.1", for: "1h", by: "bob", reason: "a mistake" });
  await client.removeExemption({ range: "203.0.113.2", by: "bob" });
  server.close();
  return lines;
}

const RULE = { name: "r", min_hits: 3, block: { for: "4h", dry_run: true, trust_logins: "1d" } };
const LOGIN_ALERT = {
  id: "7c52",
  type: "login",
  rule: "r",
  time: Date.UTC(2026, 2, 4, 10, 40, 2),
  login: { monitor: "a", address: "203.0.113.5", time: Date.UTC(2026, 2, 4, 10, 40), user: "root" },
  findings: [],
};

async function freezeMessages() {
  const [rule] = writtenRules.parse([RULE]);
  freeze(MESSAGES, {
    controlRequests: await controlRequests(),
    toMonitor: { type: "rules", rules: [toWire(rule)] },
    definition: roundDefinitionOf(rule),
    loginPayload: PAYLOADS.json(LOGIN_ALERT),
  });
}

if (isWanted(MESSAGES)) test("the messages are frozen", freezeMessages);

test("frozen requests to the control socket are answered", async () => {
  const state = thawedState(THIRD);
  const target = { state, status: () => ({ running: true }), afterChange: async () => undefined };
  const server = new ControlServer((request) => answerControl(target, request));
  const folder = folderWith();
  await server.listen(folder);
  onTestFinished(() => server.close());

  const replies = [];
  for (const line of frozen(MESSAGES).controlRequests)
    replies.push(JSON.parse(await text(connect(join(folder, "monitor.sock")).end(line))));

  expect(replies).toMatchObject([
    { result: { name: "a", bans: 2 } },
    { result: [{ target: "203.0.113.1" }, { target: "203.0.113.5" }] },
    { result: expect.arrayContaining([expect.objectContaining({ reason: "logged in" })]) },
    { result: { address: "203.0.113.1", banned: true } },
    { result: { lifted: 1 } },
    {},
  ]);
  expect(state.unbans.current(Date.now())).toMatchObject([{ range: "203.0.113.1", by: "bob" }]);
});

test("a frozen rule is still a dry run that counts hits, under the same definition", () => {
  const { toMonitor, definition } = frozen(MESSAGES);
  const rule = fromWire(readToMonitor(JSON.stringify(toMonitor)).rules[0]);
  expect(rule).toMatchObject({ minHits: 3, block: { dryRun: true, trustLoginsMs: 86_400_000 } });
  expect(roundDefinitionOf(rule)).toBe(definition);
  expect(toWire(rule)).toMatchObject(toMonitor.rules[0]);
  expect(toWire(rule)).not.toHaveProperty("block");
});

test("a login's alert still has the frozen fields", () => {
  expect(PAYLOADS.json(LOGIN_ALERT)).toMatchObject(frozen(MESSAGES).loginPayload);
});
