// Coordinators on Debian's nats-server, as real processes.
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { expect, onTestFinished, test } from "vitest";
import { readToken, writeToken } from "../../src/fleet/join-token.js";
import { startMonitor } from "../../src/monitor/index.js";
import { folderWith, needProgram, run } from "../support/cli.js";
import { QUIET, daemon, eventually, startFleet } from "../support/fleet.js";
import { cuttable, freePorts, startNats } from "../support/nats.js";
import { capture, udp4 } from "../support/packets.js";
import { numbered } from "../support/random.js";

const MONITORS = 50;
const EVENTS = 12_000;

const nodeOn = (urls, config, ...more) =>
  startFleet(config, folderWith(), ["--nats", [urls].flat().join(), ...more]);
const readiness = async (node) => (await fetch(`${node.url}/readyz`)).status;

/** A monitor's events: a few that it shares with some of its neighbours, and many of its own. */
function* eventsOf(monitor) {
  for (let i = 0; i < EVENTS; i++) {
    const holders = i < 60 ? 1 + (i % 5) : 1;
    yield { line: `${i}/${Math.floor((monitor + i) / holders)}` };
  }
}

async function crowdOn(node) {
  const monitors = [];
  onTestFinished(() => Promise.all(monitors.map((monitor) => monitor.close())));
  for (const [i, name] of numbered("m", MONITORS).entries()) {
    monitors.push(await startMonitor({ token: await node.enroll(name), log: QUIET }));
    monitors[i].add(eventsOf(i));
  }
  await node.connected(MONITORS);
  return monitors;
}

async function receiver() {
  const alerts = [];
  const server = createServer(async (request, response) => {
    alerts.push(JSON.parse(Buffer.concat(await request.toArray())));
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return { alerts, url: `http://127.0.0.1:${server.address().port}/` };
}

/** Listens to what the nodes tell each other, so as to strike while a shard is being counted. */
async function eavesdrop(urls) {
  const connection = await connect({
    servers: urls,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 200,
  });
  onTestFinished(() => connection.close());
  const places = new Map();
  const spy = { connection, onShard: undefined };
  connection.subscribe("widespread.v1.>", {
    callback(_, message) {
      if (message.subject.endsWith("beat"))
        return void places.set(message.json().node, message.json().urls[0]);
      const data = Buffer.from(message.data);
      if (!data.includes('"type":"take"')) return;
      const [counter, lead] = [data.toString("hex", 0, 8), message.subject.split(".").at(-1)].map(
        (id) => places.get(id),
      );
      if (spy.onShard?.({ counter, lead })) spy.onShard = undefined;
    },
  });
  return spy;
}

test(
  "three nodes find what one does, through the death or loss of any of them",
  { timeout: 420_000 },
  async (context) => {
    const nats = await startNats(context, 3);
    const hook = await receiver();
    const rules = [{ name: "r", key: ["line"], threshold: 3, every: "1d" }];
    const embedded = await startFleet(JSON.stringify({ rules }));
    const former = await crowdOn(embedded);
    await embedded.round();
    const expected = await embedded.found();
    expect(Object.keys(expected).length).toBeGreaterThan(400);
    await Promise.all([embedded.coordinator.kill(), ...former.map((monitor) => monitor.close())]);

    const config = JSON.stringify({ rules, webhooks: [{ url: hook.url }] });
    const way = await cuttable(nats.servers[0].port);
    const nodes = await Promise.all(
      [nats.urls, nats.urls, way.url].map((urls) => nodeOn(urls, config)),
    );
    const nodeAt = (url) => nodes.find(({ listen }) => url === `wss://${listen}`);
    const spy = await eavesdrop(nats.urls);
    await eventually(async () =>
      expect(readToken(await nodes[0].enroll(`t${Math.random()}`)).urls).toHaveLength(3),
    );
    for (const { name } of await nodes[0].list("/monitors"))
      await nodes[0].call("DELETE", `/monitors/${name}`);
    const monitors = await crowdOn(nodes[0]);

    const { stats } = await nodes[1].round();
    expect(stats.shards).toBeGreaterThan(2);
    for (const node of nodes) expect(await node.found()).toEqual(expected);
    const own = Object.values(expected).filter((holders) => holders.includes("m7"));
    expect(monitors[7].findings()).toHaveLength(own.length);

    /** Asks for rounds until the fault has struck in one. No further round is asked for after that. */
    async function survive(name, strike) {
      const [{ id: before }] = await nodes[0].list("/rounds");
      let struck;
      spy.onShard = (roles) => (struck = strike(roles));
      for (let turn = 0; !struck; turn++) {
        const round = nodes[turn % nodes.length].round().catch(() => {});
        await Promise.race([round, eventually(() => expect(struck).toBeTruthy()).catch(() => {})]);
      }
      const struckAt = Date.now();
      const survivor = nodes.find((node) => node !== struck.node);
      const seen = (await survivor.list("/rounds"))[0].id;
      await eventually(async () => {
        const [last] = await survivor.list("/rounds");
        expect([last.id > Math.max(before, seen), last.outcome]).toEqual([true, "complete"]);
      });
      await context.annotate(`${name}: a complete round after ${Date.now() - struckAt} ms`);
      expect(await survivor.found()).toEqual(expected);

      await struck.mend();
      for (const node of nodes) {
        await eventually(async () => expect(await readiness(node)).toBe(200));
        await node.connected(MONITORS);
        // A job may run twice. If monitors were still moving, a complete round follows by itself.
        await eventually(async () => expect(await node.found()).toEqual(expected));
      }
    }
    const kill = (node) =>
      node && { node, killed: node.coordinator.kill(), mend: () => node.start() };

    await survive("a node loses NATS", ({ counter }) => {
      way.isCut = nodeAt(counter) === nodes[2];
      async function mend() {
        await eventually(async () => expect(await readiness(nodes[2])).toBe(503));
        expect(await nodes[2].found()).toEqual(expected);
        way.isCut = false;
      }
      return way.isCut && { node: nodes[2], mend };
    });
    await survive("the lead dies", ({ lead }) => kill(nodeAt(lead)));
    await survive(
      "a node that counts dies",
      ({ lead, counter }) => lead !== counter && kill(nodeAt(counter)),
    );
    await survive("the lead is cut off from all", ({ lead }) => {
      const { child } = nodeAt(lead).coordinator;
      return child.kill("SIGSTOP") && { node: nodeAt(lead), mend: () => child.kill("SIGCONT") };
    });

    const manager = await jetstreamManager(spy.connection);
    const { leader } = (await manager.streams.info("widespread_results")).cluster;
    const server = nats.servers.find(({ name }) => name === leader);
    await survive("the NATS server that leads the results dies", () => ({
      node: server === nats.servers[0] ? nodes[2] : undefined,
      killed: server.kill(),
      mend: () => server.start(),
    }));

    const unique = [...new Map(hook.alerts.map((alert) => [alert.id, alert])).values()];
    const told = unique.flatMap(({ type, findings }) =>
      findings.map(({ event }) => `${type} ${event.line}`),
    );
    expect(told.sort()).toEqual(
      Object.keys(expected)
        .map((line) => `found ${line}`)
        .sort(),
    );
  },
);

test("a dead node's shard is counted again by another, in the same round", async (context) => {
  const { urls } = await startNats(context);
  const config = "rules: [{ name: r, key: [line], threshold: 3, every: 1d }]";
  const home = await nodeOn(urls, config);
  await crowdOn(home);
  const { findings } = await home.round();

  const spy = await eavesdrop(urls);
  const helper = await nodeOn(urls, config);
  let killed;
  spy.onShard = ({ counter, lead }) =>
    (killed =
      counter !== lead && counter === `wss://${helper.listen}` && helper.coordinator.kill());
  let round;
  while (!killed) round = await home.round();
  expect(round).toMatchObject({ outcome: "complete", findings });
  expect(home.coordinator.stderr).not.toContain("run again");
});

test("any node serves the same fleet: keys, bans, bouncers, rules, revocations and traces", async (context) => {
  const { urls } = await startNats(context);
  const topology = join(folderWith({ "net.yaml": "links: [[a, b]]" }), "net.yaml");
  const rules = [
    { name: "r", threshold: 2, every: "1d", block: { for: "1h", any_evidence: true } },
  ];
  const one = await nodeOn(urls, JSON.stringify({ rules, topology }));
  const a = one.monitor("a", await one.enroll("a"), "--trace", "-");
  await one.connected(1);
  const two = await nodeOn(urls, null);
  const tokenOfB = await two.enroll("b");

  const b = two.monitor(
    "b",
    writeToken({ ...readToken(tokenOfB), urls: [`wss://${two.listen}`] }),
    "--trace",
    "-",
  );
  await one.connected(2);
  expect(two.token).toBe(one.token);

  const time = Date.now();
  for (const { child } of [a, b])
    child.stdin.write(
      capture(...["203.0.113.9", "203.0.113.10"].map((from) => [udp4({ from }), time])),
    );
  await eventually(async () => expect((await two.round()).findings).toBe(2));
  for (const node of [one, two]) {
    const body = { packet: udp4().toString("base64"), time: new Date(time).toISOString(), at: "b" };
    expect((await node.call("POST", "/traces", body)).routers).toEqual(["b", "a"]);
  }

  const { key } = await one.call("POST", "/keys", { name: "bouncer" });
  const poll = async (node) =>
    (await fetch(`${node.url}/v1/decisions/stream`, { headers: { "x-api-key": key } })).json();
  expect((await poll(one)).new).toHaveLength(2);
  await one.call("POST", "/unbans", { range: "203.0.113.9" });
  expect(await poll(two)).toMatchObject({ new: null, deleted: [{ value: "203.0.113.9" }] });

  const clone = one.monitor(
    "clone",
    writeToken({ ...readToken(tokenOfB), urls: [`wss://${one.listen}`] }),
    "-",
  );
  await clone.logged(/another monitor is connected/);
  await clone.kill();
  await one.call("DELETE", "/monitors/b");
  expect([await b.exited, b.stderr]).toEqual([1, expect.stringContaining("revoked")]);

  expect((await two.command("reload")).stderr).toContain("no --config");
  writeFileSync(one.path("rules.yaml"), "rules: [{ name: other, threshold: 1, every: 1s }]");
  await one.command("reload");
  await eventually(async () =>
    expect((await two.list("/rounds", "&rule=other")).length).toBeGreaterThan(3),
  );
  const seconds = (await two.list("/rounds", "&rule=other")).map(
    ({ started }) => Date.parse(started) / 1000,
  );
  expect(seconds.length).toBeLessThanOrEqual(seconds[0] - seconds.at(-1) + 3);
  expect(await two.list("/findings")).not.toContainEqual(expect.objectContaining({ rule: "r" }));

  await two.command("rotate-secret", "--token");
  expect((await one.request("GET", "/status")).status).toBe(401);
  expect((await one.command("status")).status).toBe(0);
  expect(await one.coordinator.kill("SIGTERM")).toBe(0);
  await a.logged(/link to the coordinator is lost/);
  await eventually(() =>
    expect(a.logs().findLast(({ msg }) => msg === "connected").url).toBe(`wss://${two.listen}`),
  );
});

test("an embedded coordinator moves in, and the cluster outlasts the loss of NATS", async (context) => {
  const {
    urls,
    servers: [server],
  } = await startNats(context);
  const flags = [];
  const fleet = await startFleet(undefined, folderWith(), flags);
  await fleet.followers("a", "b", "c");
  for (const name of ["a", "b", "c"]) fleet.fail(name, "203.0.113.1", "203.0.113.2");
  await fleet.round();
  await fleet.call("POST", "/unbans", { range: "203.0.113.2" });
  const [findings, rounds] = [await fleet.list("/findings"), await fleet.list("/rounds")];
  await fleet.coordinator.kill("SIGTERM");

  flags.push("--nats", urls[0]);
  await fleet.start();
  const fresh = await nodeOn(urls, null);
  expect([await fresh.list("/findings"), await fresh.list("/rounds")]).toEqual([findings, rounds]);
  await fresh.connected(3);
  expect(await fresh.round()).toMatchObject({ outcome: "complete", findings: 2 });

  await server.kill();
  await eventually(async () => expect(await readiness(fresh)).toBe(503));
  expect((await fresh.call("GET", "/status")).problems).toEqual([
    expect.stringContaining("NATS is unreachable"),
  ]);
  expect(await fresh.list("/findings")).toHaveLength(2);
  await fresh.connected(0);
  expect((await fresh.request("POST", "/monitors", { name: "d" })).status).toBe(503);

  const [port] = await freePorts(1);
  const late = daemon([
    "coordinator",
    "--data",
    folderWith(),
    "--nats",
    urls[0],
    "--listen",
    "127.0.0.1:0",
    "--http",
    `127.0.0.1:${port}`,
  ]);
  await late.logged(/not ready/);
  expect(await readiness({ url: `http://127.0.0.1:${port}` })).toBe(503);

  await server.start();
  await late.logged(/^ready$/);
  await eventually(async () => expect(await readiness(fresh)).toBe(200));
  await fresh.connected(3);
  expect(await fresh.round()).toMatchObject({ outcome: "complete", findings: 2 });

  const other = await startFleet();
  await other.coordinator.kill("SIGTERM");
  const refused = daemon([
    "coordinator",
    "--data",
    other.path("coordinator"),
    "--nats",
    urls[0],
    "--http",
    "127.0.0.1:0",
  ]);
  expect([await refused.exited, refused.stderr]).toEqual([
    2,
    expect.stringContaining("only into a new cluster"),
  ]);
});

test("a crash of all NATS servers loses nothing, and the loss of their disks is survived", async (context) => {
  const { urls, servers } = await startNats(context, 3);
  const node = await nodeOn(urls);
  const [a] = Object.values(await node.followers("a", "b", "c"));
  for (const name of ["a", "b", "c"]) node.fail(name, "203.0.113.1");
  for (let i = 0; i < 4; i++) await node.round().then(() => node.call("POST", "/secret"));
  const stateOf = async (one) => [
    await one.list("/findings"),
    await one.list("/rounds"),
    (await one.list("/monitors")).length,
  ];
  const state = await stateOf(node);

  await Promise.all(servers.map((server) => server.kill()));
  await Promise.all(servers.map((server) => server.start()));
  const fresh = await nodeOn(urls, null);
  expect(await stateOf(fresh)).toEqual(state);

  await Promise.all([node, fresh].map(({ coordinator }) => coordinator.kill("SIGTERM")));
  const empty = await startNats(context);
  const flags = [
    "--data",
    node.path("coordinator"),
    "--listen",
    node.listen,
    "--http",
    "127.0.0.1:0",
  ];
  const waiting = daemon(["coordinator", ...flags, "--nats", empty.urls[0]]);
  await waiting.logged(/lacks the streams/);

  const folder = folderWith({
    "coordinator/coordinator.db": readFileSync(node.path("coordinator/cluster-copy.db")),
  });
  const heir = await startFleet(null, folder, ["--nats", empty.urls[0]]);
  expect(await stateOf(heir)).toEqual(state);
  await heir.connected(3);
  expect(a.child.exitCode).toBe(null);
});

test("monitors spread to a node that has come since they were enrolled", async (context) => {
  const { urls } = await startNats(context);
  const first = await nodeOn(urls, "rules: [{ name: r, key: [line], threshold: 3, every: 1d }]");
  await crowdOn(first);
  const second = await nodeOn(urls, null);
  const arrivals = () =>
    second.coordinator.logs().filter(({ msg }) => msg === "a monitor has connected");
  await eventually(() => expect(arrivals().length).toBeGreaterThan(10));
  expect(await second.round()).toMatchObject({ outcome: "complete" });
});

test("NATS may ask for TLS, a client's certificate and a password", async (context) => {
  needProgram(context, "openssl");
  const folder = folderWith();
  const [key, certificate] = ["key.pem", "cert.pem"].map((name) => join(folder, name));
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=nats -addext subjectAltName=DNS:localhost,IP:127.0.0.1";
  expect(run("openssl", [...request.split(" "), "-keyout", key, "-out", certificate]).status).toBe(
    0,
  );
  const { servers } = await startNats(
    context,
    1,
    `authorization { user: w, password: "p@ss" }
    tls { cert_file: "${certificate}", key_file: "${key}", ca_file: "${certificate}", verify: true }`,
  );

  const configWith = (password) =>
    JSON.stringify({
      nats: {
        servers: `tls://w:${password}@127.0.0.1:${servers[0].port}`,
        ca: certificate,
        certificate,
        key,
      },
    });
  const node = await startFleet(configWith("p%40ss"));
  expect(await node.enroll("a")).toMatch(/^widespread1/);

  writeFileSync(join(folder, "wrong.yaml"), configWith("guess"));
  const wrong = daemon([
    "coordinator",
    "--data",
    folder,
    "--config",
    join(folder, "wrong.yaml"),
    "--http",
    "127.0.0.1:0",
  ]);
  await wrong.logged(/Authorization Violation/i);
  expect(wrong.stderr + readFileSync(node.path("coordinator/api.json"))).not.toContain("guess");
});
