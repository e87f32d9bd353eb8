// The outbox on a real store, with receivers on loopback. Only the timer of repeats is faked.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { joinCluster } from "../../../src/cluster/node.js";
import { Outbox } from "../../../src/coordinator/alerts/outbox.js";
import { openEmbedded } from "../../../src/coordinator/backend.js";
import { policyOf } from "../../../src/coordinator/config.js";
import { folderWith, needProgram } from "../../support/cli.js";
import { QUIET, eventually } from "../../support/fleet.js";
import { startNats } from "../../support/nats.js";
import { numbered } from "../../support/random.js";

const LOGIN = { monitor: "web1", address: "203.0.113.9", time: 1, user: "test" };
const OUTBREAK = { field: "dst_port", value: "23", from: 5, count: 20 };

const finding = (user, more) => ({
  ...{ rule: "r", id: user, event: { user }, monitors: ["a"], absent: [], roundsInARow: 1 },
  ...{ firstSeenAt: Date.now(), lastSeenAt: Date.now(), ...more },
});
const incident = (type, details, time = Date.now()) => ({ type, rule: "r", time, [type]: details });

/** Returns an outbox that has not been given its webhooks. `repeat` fires its timer. */
function openOutbox(backend = openEmbedded(folderWith())) {
  const { store, jobs } = backend;
  const logged = [];
  const timers = vi.spyOn(globalThis, "setInterval");
  const outbox = new Outbox(store, jobs, { ...QUIET, error: (...line) => logged.push(line) });
  const [[repeat]] = timers.mock.calls;
  timers.mockRestore();
  onTestFinished(async () => {
    outbox.stop();
    await jobs.stop();
    await backend.close();
  });

  const configure = (...webhooks) => {
    const config = JSON.stringify({ webhooks, rules: [{ name: "r" }, { name: "other" }] });
    return outbox.setWebhooks(policyOf({ config }).webhooks);
  };
  return { store, jobs, outbox, logged, repeat, configure };
}

/** `answer` gets the number of the request, and may return a status and headers. */
async function startReceiver(answer = () => undefined) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const body = JSON.parse(await text(request));
    requests.push({ body, headers: request.headers, at: performance.now() });
    response.writeHead(...((await answer(requests.length)) ?? [200])).end();
  });
  onTestFinished(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { requests, url: `http://127.0.0.1:${server.address().port}/` };
}

/** Starts a real Alertmanager that wants the user `ops` with the password `hunter2`. */
async function startAlertmanager(address = "127.0.0.1:0") {
  const folder = folderWith({
    "config.yml": "route: { receiver: nobody }\nreceivers: [{ name: nobody }]",
    "web.yml":
      "basic_auth_users: { ops: '$2b$04$abcdefghijklmnopqrstuuV3duMsC0HpUex6N9qapiuOHHWkwRXVm' }",
  });
  const child = spawn("prometheus-alertmanager", [
    `--config.file=${folder}/config.yml`,
    `--web.config.file=${folder}/web.yml`,
    `--storage.path=${folder}`,
    `--web.listen-address=${address}`,
    "--cluster.listen-address=",
  ]);
  const exited = once(child, "close");
  const kill = () => (child.kill("SIGKILL"), exited);
  onTestFinished(kill);

  let log = "";
  child.stderr.on("data", (chunk) => (log += chunk));
  const bound = await eventually(() => /"Listening on" address=(\S+)/.exec(log)[1]);
  const url = `http://${bound}/api/v2/alerts`;
  const firing = async () => {
    const response = await fetch(url, {
      headers: { authorization: `Basic ${btoa("ops:hunter2")}` },
    });
    const alerts = await response.json();
    return alerts.map(({ labels }) => labels.event_user ?? labels.alertname).sort();
  };
  return { address: bound, url, kill, firing };
}

test("a real Alertmanager has all that fires again after a restart, and a cleared finding ends", async (context) => {
  needProgram(context, "prometheus-alertmanager");
  let alertmanager = await startAlertmanager();
  const fires = (...names) =>
    eventually(async () => expect(await alertmanager.firing()).toEqual(names));
  const { store, jobs, outbox, logged, repeat, configure } = openOutbox();
  const hook = { name: "am", url: alertmanager.url, kind: "alertmanager", rules: ["r"] };
  const fails = (pattern) =>
    eventually(async () => expect((await outbox.problems()).join()).toMatch(pattern));

  await configure({ ...hook, basic_auth: { username: "ops", password: "hunter3" } });
  await store.putChanges([finding("ann"), finding("bob")], ["am"]);
  await store.putChanges([finding("eve", { rule: "other" })], []);
  await outbox.raise(incident("login", LOGIN), ["login"]);
  await outbox.raise(incident("outbreak", OUTBREAK), ["outbreak"]);
  await fails(/HTTP 401/);
  await configure({ ...hook, basic_auth: { username: "ops", password: "hunter2" } });
  await fires("WidespreadLogin", "WidespreadOutbreak", "ann", "bob");

  await store.putChanges([finding("bob", { clearedAt: Date.now() })], ["am"]);
  await fires("WidespreadLogin", "WidespreadOutbreak", "ann");

  await alertmanager.kill();
  await jobs.request("webhook am", "repeat");
  await fails(/fails/);
  alertmanager = await startAlertmanager(alertmanager.address);
  await fires();
  repeat();
  await fires("WidespreadLogin", "WidespreadOutbreak", "ann");
  await fails(/^$/);
  expect(JSON.stringify(logged)).not.toMatch(/hunter|rejected|no longer configured/);
});

test("a finding that clears during a repeat ends, and only recent ends and incidents are repeated", async () => {
  const { store, jobs, outbox, configure } = openOutbox();
  const users = numbered("u", 1200);
  const { requests, url } = await startReceiver(async (number) => {
    if (number !== 2) return;
    const cleared = [users[0], users[700]].map((user) => finding(user, { clearedAt: Date.now() }));
    await store.putChanges(cleared, ["am"]);
  });
  await configure({ name: "am", url, kind: "alertmanager" });
  await store.putFindings(users.map((user) => finding(user)));
  await store.putFindings([finding("long gone", { clearedAt: Date.now() - 600_000 })]);
  await outbox.raise(incident("login", LOGIN, Date.now() - 2 * 86_400_000), ["old"]);

  await jobs.request("webhook am", "repeat");
  expect(requests.map(({ body }) => body.length)).toEqual([1, 500, 2, 500, 199]);
  const ends = new Map(
    requests.flatMap(({ body }) => body.map(({ labels, endsAt }) => [labels.event_user, endsAt])),
  );
  const ended = users.filter((user) => !(Date.parse(ends.get(user)) > Date.now()));
  expect(ended).toEqual([users[0], users[700]]);

  await jobs.request("webhook am", "repeat");
  expect(requests.slice(5).map(({ body }) => body.length)).toEqual([2, 500, 500, 198]);
});

test("one node of a cluster repeats what another has raised", async (context) => {
  const { urls } = await startNats(context, 1);
  const { requests, url } = await startReceiver();
  const nodes = [];
  while (nodes.length < 2) {
    const backend = await joinCluster({
      ...{ data: folderWith(), log: QUIET, stopped: new Promise(() => {}), initialSettings: {} },
      nats: { servers: urls, name: "widespread" },
      http: { host: "127.0.0.1", port: 0 },
    });
    nodes.push(openOutbox(backend));
    await nodes.at(-1).configure({ name: "am", url, kind: "alertmanager" });
  }
  await nodes[0].outbox.raise(incident("login", LOGIN), ["login"]);
  await nodes[1].jobs.request("webhook am", "deliver");
  expect(requests).toHaveLength(1);

  for (const { jobs } of nodes) {
    jobs.propose("webhook am", "repeat", 7);
    await jobs.request("webhook am", "deliver");
  }
  expect(requests.map(({ body }) => body[0].labels.alertname)).toEqual([
    "WidespreadLogin",
    "WidespreadLogin",
  ]);
});

test("a bearer token is sent, and Retry-After puts the next attempt off", async () => {
  const { requests, url } = await startReceiver((number) =>
    number === 1 ? [503, { "retry-after": "2" }] : undefined,
  );
  const { outbox, configure } = openOutbox();
  await configure({ url, bearer_token: "abc.123" });
  await outbox.raise(incident("login", LOGIN), ["login"]);

  await eventually(() => expect(requests).toHaveLength(2));
  expect(requests[1].at - requests[0].at).toBeGreaterThan(1990);
  expect(requests[1].headers.authorization).toBe("Bearer abc.123");
  expect(requests[1].body).toEqual(requests[0].body);
});

test("a storm reaches Slack in a few messages a second apart, with every count and login", async () => {
  const { requests, url } = await startReceiver((number) =>
    number === 2 ? [429, { "retry-after": "1" }] : undefined,
  );
  const { store, configure } = openOutbox();
  for (const [i, user] of numbered("u", 150).entries()) {
    const more = i % 3 === 0 ? { clearedAt: Date.now() } : {};
    await store.putChanges([finding(user, more), finding(`${user}b`, more)], ["slack"]);
  }
  await store.addAlert(["slack"], { id: "1", ...incident("login", LOGIN), findings: [] });
  await configure({ name: "slack", url, kind: "slack" });
  await eventually(async () => expect(await store.countAlerts()).toEqual([]));

  expect(requests).toHaveLength(3);
  for (const i of [1, 2]) expect(requests[i].at - requests[i - 1].at).toBeGreaterThan(990);
  expect([0, 2].map((i) => requests[i].body.blocks[0].text.text.split("\n"))).toEqual([
    ["100 alerts", "r: 68 no longer widespread", "r: 132 newly widespread"],
    [
      "51 alerts, 1 of them for a login after guessing",
      "r: 68 newly widespread",
      "r: 32 no longer widespread",
      expect.stringContaining("r: 203.0.113.9 logged in at web1"),
    ],
  ]);
});
