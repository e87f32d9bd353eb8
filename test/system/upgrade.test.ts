// Upgrades a running fleet from the released version to this build, one machine at a time.
import { appendFileSync, readFileSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { beforeAll, beforeEach, expect, test } from "vitest";
import { readToken, writeToken } from "../../src/fleet/join-token.js";
import { BIN, folderWith } from "../support/cli.js";
import { daemon, eventually, failure, startFleet } from "../support/fleet.js";
import { startNats } from "../support/nats.js";
import { installRelease, whyNoRelease } from "../support/release.js";

const HOUR = 3_600_000;
const MONITORS = ["a", "b", "c"];
const THRESHOLD = 2;
const UNBANNED = "203.0.113.99";

const RULES = [
  { name: "shared", hours: 1, block: { for: "1h", share: true } },
  // It sees older failures too, and bans those only at the monitors that hold them.
  { name: "own", hours: 6, block: { for: "1h" } },
  // It does not block, so it also counts lists, whose lines have no time.
  { name: "all", hours: 2 },
];

/**
 * Each monitor's files. The first two are emptied while it is down, so their events can only come
 * from its stored windows. The others stay, so reading them again would show in its count of lines.
 */
const ERASED_FILES = ["erased.log", "erased.list"];
const FILES = [...ERASED_FILES, "kept.log", "kept.list", "stale.list"];

const skipReason = whyNoRelease();
let releasedBin;

beforeAll(async () => {
  if (!skipReason) releasedBin = await installRelease();
}, 600_000);

beforeEach((context) => context.skip(skipReason !== undefined, skipReason));

const neighbourOf = (name) => MONITORS[(MONITORS.indexOf(name) + 1) % MONITORS.length];
const sortedUnique = (values) => [...new Set(values)].sort();
const sortedLines = (text) => text.split("\n").slice(0, -1).sort();
const idOf = ({ rule, event }) => `${rule} ${event.src_ip}`;

/** Real processes, beside a plain model of what they should know. */
class Scenario {
  /** Every line that has been written, as { monitor, address, hoursAgo, isEvidence }. */
  sightings = [];
  /** By monitor, its process and its join token. */
  monitors = {};
  tokens = {};
  /** By upgraded monitor, the number of lines written since its released process stopped. */
  newLines = {};
  /** By upgraded monitor, the findings that its released process had already printed. */
  alreadyPrinted = {};
  /** The findings as the coordinator listed them after the last round. */
  listed = [];
  #addresses = 0;

  async startReleased() {
    const rules = RULES.map(({ name, hours, block }) => ({
      name,
      block,
      threshold: THRESHOLD,
      window: `${hours}h`,
      every: "1d",
    }));
    this.fleet = await startFleet(JSON.stringify({ rules }), folderWith(), [], releasedBin);

    for (const name of MONITORS) {
      const files = FILES.map((file) => this.pathOf(name, file));
      for (const file of files) writeFileSync(file, "");
      const actions = [{ file: this.pathOf(name, "bans") }];
      writeFileSync(this.pathOf(name, "yaml"), JSON.stringify({ files, actions }));
    }
    for (const name of MONITORS) {
      const pair = [name, neighbourOf(name)];
      this.write(pair, "erased.log", { hoursAgo: 3 });
      for (const file of [...ERASED_FILES, "kept.log", "kept.list"]) this.write(pair, file);
      this.write([name], "erased.log");
    }
    this.write(MONITORS, "erased.log", { address: UNBANNED });
    // A line with no time counts from the file's last write. Read again later, it would be fresh.
    this.write(MONITORS, "stale.list", { hoursAgo: 3 });

    for (const name of MONITORS)
      this.startMonitor(name, releasedBin, await this.fleet.enroll(name));
    await this.fleet.connected(MONITORS.length);
    await this.runRounds();
    await eventually(() => expect(this.bansAt("a")).toContain(UNBANNED));
    expect((await this.fleet.command("unban", UNBANNED)).status).toBe(0);
    await this.checkAfterRounds();
  }

  async upgradeCoordinator() {
    const { fleet } = this;
    const bans = await this.blocklist();
    expect(await fleet.coordinator.kill("SIGTERM")).toBe(0);
    fleet.bin = BIN;
    await fleet.start();

    expect(await fleet.list("/findings")).toMatchObject(this.listed);
    expect(await this.blocklist()).toEqual(bans);

    this.write(["a", "b"], "kept.log");
    await fleet.connected(MONITORS.length);
    await this.checkAfterRounds();
  }

  async upgradeMonitor(name) {
    const { fleet } = this;
    const bans = this.bansAt(name);
    expect(await this.monitors[name].kill("SIGTERM")).toBe(0);
    await fleet.connected(MONITORS.length - 1);
    this.alreadyPrinted[name] = this.monitors[name].printed().map(idOf);
    this.newLines[name] = 0;

    for (const file of ERASED_FILES) writeFileSync(this.pathOf(name, file), "");
    rmSync(this.pathOf(name, "bans"));
    for (const file of ["kept.log", "kept.list", "stale.list"])
      this.write([name, neighbourOf(name)], file);

    // With the coordinator suspended, the bans and the unban can only come from the monitor's store.
    fleet.coordinator.child.kill("SIGSTOP");
    this.startMonitor(name, BIN);
    await eventually(() => expect(this.bansAt(name)).toEqual(bans));
    fleet.coordinator.child.kill("SIGCONT");

    await fleet.connected(MONITORS.length);
    await this.checkAfterRounds();
  }

  /** Runs a round of each rule, and holds all that the fleet then knows against the model. */
  async checkAfterRounds() {
    await this.runRounds();
    await this.checkFindings();
    expect(await this.blocklist()).toEqual(
      sortedUnique(MONITORS.flatMap((name) => this.expectedBans(name))),
    );
    for (const name of MONITORS) await eventually(() => this.checkMonitor(name));
  }

  async runRounds() {
    for (const rule of RULES) {
      // A round counts the windows afresh, whereas a finding might only have been carried over.
      expect(await this.fleet.round(rule.name), rule.name).toMatchObject({
        outcome: "complete",
        findings: this.expectedFindings([rule]).length,
      });
    }
  }

  async checkFindings() {
    const findings = await this.fleet.list("/findings");
    const byId = (list, field) => Object.fromEntries(list.map((one) => [idOf(one), one[field]]));

    expect(byId(findings, "monitors")).toEqual(byId(this.expectedFindings(RULES), "monitors"));
    expect(byId(findings, "firstSeen")).toMatchObject(byId(this.listed, "firstSeen"));
    this.listed = findings;
  }

  async checkMonitor(name) {
    expect(this.bansAt(name), `bans at ${name}`).toEqual(this.expectedBans(name));

    // Across the upgrade, each finding is printed once, and none is cleared.
    const held = this.expectedFindings(RULES).filter(({ monitors }) => monitors.includes(name));
    const printed = [
      ...(this.alreadyPrinted[name] ?? []),
      ...this.monitors[name].printed().map(idOf),
    ];
    expect(printed.sort(), `printed by ${name}`).toEqual(held.map(idOf).sort());

    if (!(name in this.newLines)) return;
    const { health } = await this.fleet.state(name);
    const linesByRule = Object.fromEntries(health.rules.map((rule) => [rule.name, rule.lines]));
    expect(linesByRule, `lines read by ${name}`).toEqual(
      Object.fromEntries(RULES.map((rule) => [rule.name, this.newLines[name]])),
    );
  }

  expectedFindings(rules) {
    return rules.flatMap(({ name, hours, block }) => {
      const counted = this.sightings.filter(
        (one) => one.hoursAgo < hours && (one.isEvidence || !block),
      );
      const holdersOf = (address) =>
        sortedUnique(counted.filter((one) => one.address === address).map((one) => one.monitor));

      return sortedUnique(counted.map((one) => one.address))
        .map((address) => ({
          rule: name,
          block,
          event: { src_ip: address },
          monitors: holdersOf(address),
        }))
        .filter(({ monitors }) => monitors.length >= THRESHOLD);
    });
  }

  expectedBans(name) {
    const addresses = this.expectedFindings(RULES)
      .filter(({ block, monitors }) => block && (block.share || monitors.includes(name)))
      .map(({ event }) => event.src_ip);
    return sortedUnique(addresses).filter((address) => address !== UNBANNED);
  }

  /** Appends a line about one address, a new one by default, to this file of each monitor. */
  write(monitors, file, { address = `203.0.113.${++this.#addresses}`, hoursAgo = 0 } = {}) {
    const time = new Date(Date.now() - hoursAgo * HOUR);
    const isEvidence = file.endsWith(".log");
    for (const monitor of monitors) {
      const path = this.pathOf(monitor, file);
      appendFileSync(path, isEvidence ? failure(address, time) : `${address}\n`);
      if (hoursAgo > 0) utimesSync(path, time, time);
      this.sightings.push({ monitor, address, hoursAgo, isEvidence });
      if (monitor in this.newLines) this.newLines[monitor]++;
    }
  }

  startMonitor(name, bin, token = this.tokens[name]) {
    this.tokens[name] = token;
    const flags = ["--data", this.pathOf(name, "data"), "--config", this.pathOf(name, "yaml")];
    this.monitors[name] = daemon(["monitor", ...flags], { WIDESPREAD_JOIN: token }, [], bin);
  }

  bansAt(name) {
    return sortedLines(readFileSync(this.pathOf(name, "bans"), "utf8"));
  }

  async blocklist() {
    const response = await this.fleet.request("GET", "/blocklist");
    return sortedLines(await response.text());
  }

  pathOf(monitor, file) {
    return this.fleet.path(`${monitor}-${file}`);
  }
}

test("nothing is lost or read twice if the coordinator is upgraded first", async () => {
  const scenario = new Scenario();
  await scenario.startReleased();
  await scenario.upgradeCoordinator();
  for (const name of MONITORS) await scenario.upgradeMonitor(name);
});

test("nothing is lost or read twice if the monitors are upgraded first", async () => {
  const scenario = new Scenario();
  await scenario.startReleased();
  for (const name of MONITORS) await scenario.upgradeMonitor(name);
  await scenario.upgradeCoordinator();
});

test("a released node and an upgraded one work as one cluster", async (context) => {
  const { urls } = await startNats(context);
  const flags = ["--nats", urls.join()];
  const released = await startFleet(undefined, folderWith(), flags, releasedBin);
  // Enrolled while it is the only node, these monitors connect to the released one.
  await released.followers("a", "b");

  const upgraded = await startFleet(undefined, folderWith(), flags);
  await upgraded.connected(2);
  const details = readToken(await upgraded.enroll("c"));
  const token = writeToken({ ...details, urls: [`wss://${upgraded.listen}`] });
  upgraded.fail("c");
  upgraded.monitor("c", token, upgraded.path("c.log"));
  for (const node of [released, upgraded]) await node.connected(3);

  // Either node may lead a round or count its shard, and frames cross between the two in any case.
  const expected = {};
  for (const [i, node] of [released, upgraded, released, upgraded].entries()) {
    const address = `203.0.113.${i + 1}`;
    for (const name of ["a", "b"]) released.fail(name, address);
    upgraded.fail("c", address);
    expected[address] = MONITORS;

    expect(await node.round()).toMatchObject({ outcome: "complete" });
    for (const reader of [released, upgraded]) expect(await reader.found()).toEqual(expected);
  }
});

test("a released cluster is upgraded node by node, and then outlasts the loss of a stream", async (context) => {
  const { urls } = await startNats(context);
  const config = "rules: [{ name: r, threshold: 2, window: 1h, every: 1d, block: { for: 1h } }]";
  const start = (bin) => startFleet(config, folderWith(), ["--nats", urls.join()], bin);
  const nodes = [await start(releasedBin), await start(releasedBin)];
  const [first] = nodes;
  await first.followers("a", "b");
  await first.enroll("gone");
  await first.call("DELETE", "/monitors/gone");
  await first.call("POST", "/unbans", { range: UNBANNED });

  const banned = [];
  async function findOneMore(leader) {
    banned.push(`203.0.113.${banned.length + 1}`);
    for (const name of ["a", "b"]) first.fail(name, banned.at(-1), UNBANNED);
    for (const node of nodes) await node.connected(2);
    expect(await leader.round()).toMatchObject({
      outcome: "complete",
      findings: banned.length + 1,
    });
  }
  const stateOf = async (node) => ({
    findings: (await node.list("/findings")).map(({ event, firstSeen }) => [event, firstSeen]),
    members: (await node.list("/monitors")).map(({ name, state }) => [name, state === "revoked"]),
    bans: sortedLines(await (await node.request("GET", "/blocklist")).text()),
  });

  await findOneMore(first);
  for (const node of nodes) {
    const [state, rounds] = [await stateOf(node), await node.list("/rounds")];
    expect(await node.coordinator.kill("SIGTERM")).toBe(0);
    node.bin = BIN;
    await node.start();
    expect(await stateOf(node)).toEqual(state);
    expect((await node.list("/rounds")).slice(-rounds.length)).toMatchObject(rounds);
    await findOneMore(node);
  }

  const state = await stateOf(first);
  expect(state).toMatchObject({
    bans: banned,
    members: [
      ["a", false],
      ["b", false],
      ["gone", true],
    ],
  });
  const connection = await connect({ servers: urls });
  await (await jetstreamManager(connection)).streams.delete("widespread_results");
  await connection.close();
  expect(await first.command("restore")).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("Mended"),
  });
  for (const node of [...nodes, await start(BIN)]) expect(await stateOf(node)).toEqual(state);
});
