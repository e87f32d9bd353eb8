// What a coordinator makes of the logins that monitors report over their links.
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test, vi } from "vitest";
import { FLEET_LOGIN_REPORTS_MAX, LOGIN_REPORTS_MAX } from "../../../src/limits.js";
import { idOf, openCoordinator } from "../../support/coordinator.js";
import { fakeMonitor, loginReport } from "../../support/fake-monitor.js";
import { eventually } from "../../support/fleet.js";
import { startNats } from "../../support/nats.js";

const RULE = { name: "r", threshold: 3, every: "1d", block: { for: "1h", share: true } };
const [ADMIN, GUESSER] = ["203.0.113.20", "203.0.113.66"];

const manyTrusted = (count) =>
  Array.from({ length: count }, (_, i) => loginReport("trusted", `198.18.${i >> 8}.${i & 255}`));
const trustedAt = async (node) =>
  (await node.list("/exemptions")).filter(({ reason }) => reason === "logged in");
const problemsAt = async (node) => (await node.call("GET", "/status")).problems.join("\n");
const timedAt = ({ exemptions }) => exemptions.filter(({ until }) => until);
const ago = (ms) => ({ lastSeenAt: Date.now() - ms, blockedAt: Date.now() - ms });

async function fleetOf(names, settings) {
  const node = await openCoordinator({ rules: [RULE], ...settings });
  const tokens = await Promise.all(names.map(node.enroll));
  return { node, tokens, monitors: await Promise.all(tokens.map((token) => fakeMonitor(token))) };
}

async function receiver() {
  const logins = [];
  const server = createServer(async (request, response) => {
    const alert = JSON.parse(Buffer.concat(await request.toArray()));
    if (alert.type === "login") logins.push(alert.login);
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return { logins, webhooks: [{ url: `http://127.0.0.1:${server.address().port}/` }] };
}

test("trust spares an address from its rules in the feeds, until the monitor is revoked", async () => {
  const { node, monitors } = await fleetOf(["a", "b"], { rules: [RULE, { ...RULE, name: "web" }] });
  const [a, b] = monitors;
  for (const target of [ADMIN, `64:ff9b::cb00:7114`, "203.0.113.30"]) await node.find(target);
  await node.find("203.0.113.31", { rule: "web" });
  await eventually(() => expect(b.shared).toHaveLength(4));

  a.report([
    loginReport("trusted", `::ffff:${ADMIN}`),
    loginReport("proxy", "203.0.113.30"),
    loginReport("trusted", "203.0.113.31"),
  ]);
  await eventually(() => expect(b.shared).toMatchObject([{ target: "203.0.113.31" }]));
  expect(timedAt(b)).toEqual([]);

  await node.restart();
  expect(await node.blocklist()).toEqual(["203.0.113.31"]);
  const reasons = (await node.list("/findings")).map(({ notBlocked }) => notBlocked);
  expect(reasons).toEqual(["logged in", "logged in", "proxy", undefined]);
  expect(await node.why(ADMIN)).toMatchObject({
    banned: false,
    exemptions: [{ reason: "logged in", monitor: "a", rules: ["r"] }],
  });

  await node.call("DELETE", "/monitors/a");
  await eventually(async () => expect(await node.blocklist()).toHaveLength(4));
});

test("a ban by hand, the removal of a trust and `trust_logins` each override a report", async () => {
  const { node, monitors } = await fleetOf(["a"]);
  await node.find(ADMIN);
  const reports = [ADMIN, GUESSER].map((one) => loginReport("trusted", one, { ageMs: 60_000 }));
  monitors[0].report(reports);
  await eventually(async () => expect(await node.blocklist()).toEqual([]));

  await node.ban(GUESSER);
  await node.call("DELETE", `/exemptions?range=${ADMIN}`);
  monitors[0].report([...reports, ...manyTrusted(1)]);
  await eventually(async () => expect(await trustedAt(node)).toHaveLength(2));
  expect(await node.blocklist()).toEqual([ADMIN, GUESSER]);

  monitors[0].report([loginReport("trusted", ADMIN)]);
  await eventually(async () => expect(await node.blocklist()).toEqual([GUESSER]));
  await node.reload({ rules: [{ ...RULE, block: { for: "1h", trust_logins: false } }] });
  expect(await node.blocklist()).toEqual([ADMIN, GUESSER]);
});

test("only a login from a found address remakes the list, which has it again when the trust ends", async () => {
  const { node, monitors } = await fleetOf(["a"], { rules: [{ ...RULE, prefix: "24,64" }] });
  await node.find("203.0.113.0/24", ago(1000));
  const [ban] = await node.parts.banService.bans();
  monitors[0].report(manyTrusted(1));
  await eventually(async () => expect(await trustedAt(node)).toHaveLength(1));
  expect((await node.parts.banService.bans())[0]).toBe(ban);

  monitors[0].report([loginReport("trusted", ADMIN, { leftMs: 10_000 })]);
  await eventually(async () => expect(await node.blocklist()).toEqual([]));
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 10_000 });
  onTestFinished(() => vi.useRealTimers());
  expect(await node.blocklist()).toEqual(["203.0.113.0/24"]);
});

test("withdrawals end a ban once too few holders are left, until a later round finds it", async () => {
  const { node, monitors } = await fleetOf(["a", "b", "c"]);
  const [a, b, c] = monitors;
  const withdrawal = (ageMs) => loginReport("withdrawn", ADMIN, { events: [idOf(ADMIN)], ageMs });
  await node.find(ADMIN, { monitors: ["a", "b", "c", "d"], ...ago(60_000), clearedAt: Date.now() });

  // One withdrawal leaves three holders, and another is older than the round.
  a.report([withdrawal(1000)]);
  b.report([withdrawal(120_000)]);
  await eventually(() => expect(node.parts.banService.logins.lists.values.size).toBe(2));
  const [{ until }] = await node.list("/bans");

  b.report([withdrawal(1000)]);
  const exemption = { range: ADMIN, reason: "unbanned", rule: "r", until: Date.parse(until) };
  await eventually(() => expect([timedAt(c), c.shared]).toEqual([[exemption], []]));
  expect(await node.why(ADMIN)).toMatchObject({
    banned: false,
    exemptions: [{ reason: "withdrawn", monitor: "b" }],
    findings: [{ notBlocked: "withdrawn" }],
  });
  expect(await node.list("/rounds")).toEqual([]);

  await node.find(ADMIN);
  await eventually(() => expect([timedAt(c), c.shared.length]).toEqual([[], 1]));
  expect(await node.blocklist()).toEqual([ADMIN]);
});

test("a withdrawal asks for a round, and leaves a ban that another finding calls for", async () => {
  const rule = { ...RULE, key: ["dst_port", "src_ip"], prefix: "24,64" };
  const { node, monitors } = await fleetOf(["a"], { rules: [rule] });
  const [a] = monitors;
  for (const id of ["22", "80"]) {
    const event = { dst_port: id, src_ip: "203.0.113.0/24" };
    await node.find(event.src_ip, { id, event, ...ago(60_000) });
  }

  a.report([loginReport("withdrawn", ADMIN, { events: ["22"] })]);
  await eventually(async () => expect(await node.list("/rounds")).toHaveLength(1));
  expect([await node.blocklist(), timedAt(a)]).toEqual([["203.0.113.0/24"], []]);
  expect((await node.why(GUESSER)).findings).toHaveLength(2);

  a.report([loginReport("withdrawn", ADMIN, { events: ["22", "80"] })]);
  await eventually(() => expect(timedAt(a)).toMatchObject([{ range: "203.0.113.0/24" }]));
  expect(await node.blocklist()).toEqual([]);

  // A monitor of the first release would let this exemption lift a ban by hand.
  await node.ban("203.0.113.0/24");
  await eventually(() => expect([timedAt(a), a.shared.length]).toEqual([[], 1]));
});

test("a guessed login raises one alert, before or after its finding, and none after a restart", async () => {
  const { logins, webhooks } = await receiver();
  const { node, tokens, monitors } = await fleetOf(["a"], {
    rules: [{ ...RULE, prefix: "24,64" }],
    webhooks,
  });
  const loggedInAt = Date.now();
  const guesses = (...addresses) =>
    addresses.map((one) =>
      loginReport("guessed", one, { user: "test", ageMs: Date.now() - loggedInAt }),
    );
  const addresses = [GUESSER, "198.51.100.66", "2001:db8::66"];

  await node.find("203.0.113.0/24", { clearedAt: Date.now() });
  await node.find("2001:db8::/64", { clearedAt: Date.now(), ...ago(7_200_000) });
  monitors[0].report(guesses(...addresses));
  await eventually(() =>
    expect(logins).toMatchObject([{ monitor: "a", address: GUESSER, user: "test" }]),
  );
  await node.find("198.51.100.0/24");
  await eventually(() => expect(logins).toHaveLength(2));
  await eventually(async () => expect(await node.parts.store.countAlerts()).toEqual([]));

  await node.restart();
  expect(await problemsAt(node)).toContain(`a: ${GUESSER} may have guessed a password`);
  const again = await fakeMonitor(tokens[0], { url: node.link });
  again.report(guesses(...addresses, "203.0.113.67"));
  await eventually(() => expect(logins.at(-1).address).toBe("203.0.113.67"));
  expect(logins).toHaveLength(3);
  expect(node.logs.filter(({ level, address }) => level === "error" && address)).toHaveLength(3);

  again.report([]);
  await eventually(async () => expect(await problemsAt(node)).not.toContain("guess"));
});

test("a list past its limit is cut and reported, and its many parts do not end the link", async () => {
  const { node, monitors } = await fleetOf(["a"]);
  const [a] = monitors;
  a.report([loginReport("trusted", "abc"), ...manyTrusted(LOGIN_REPORTS_MAX + 9)]);
  await eventually(async () => expect(await problemsAt(node)).toContain("a: 11 of its reports"));
  expect(await trustedAt(node)).toHaveLength(LOGIN_REPORTS_MAX - 1);
  expect(node.parts.sessionManager.isConnected("a")).toBe(true);

  a.send({ type: "logins", offset: 7, more: false, logins: [] });
  await once(a.socket, "close");
  expect(await trustedAt(node)).toHaveLength(LOGIN_REPORTS_MAX - 1);
});

test("parts without end cut the link", async () => {
  const { node, monitors } = await fleetOf(["a"]);
  monitors[0].report(manyTrusted(2 * LOGIN_REPORTS_MAX));
  await once(monitors[0].socket, "close");
  expect(await trustedAt(node)).toEqual([]);
});

test("the fleet's lists stay within their limit, and the last monitor still has room", async () => {
  const node = await openCoordinator({ rules: [RULE] });
  const names = Array.from({ length: 20 }, (_, i) => `m${i}`);
  for (const name of names) await node.enroll(name);
  const reports = [...manyTrusted(LOGIN_REPORTS_MAX - 1), loginReport("guessed", GUESSER)];
  for (const name of names)
    node.parts.sessionManager.emit("logins", name, { receivedAt: Date.now(), reports, dropped: 0 });

  const { values } = node.parts.banService.logins.lists;
  await eventually(() => expect(values.size).toBe(names.length));
  const counts = [...values.values()].map((list) => list.reports.length);
  expect(counts.reduce((a, b) => a + b)).toBeLessThanOrEqual(FLEET_LOGIN_REPORTS_MAX);
  expect(Math.min(...counts)).toBeGreaterThan(3000);
  expect((await node.why(GUESSER)).guessedLogins).toHaveLength(names.length);
});

test("`why` gets evidence from the holders that share it, for the administrator only", async () => {
  const node = await openCoordinator({ rules: [{ ...RULE, block: "1h" }] });
  const answers = {
    a: (question) => JSON.stringify([question]),
    b: () => "not JSON",
    c: undefined,
    d: () => JSON.stringify(["x".repeat(2000)]),
    e: () => new Promise(() => {}),
    stranger: () => JSON.stringify(["it holds nothing"]),
  };
  const monitors = {};
  for (const [name, answer] of Object.entries(answers))
    monitors[name] = await fakeMonitor(await node.enroll(name), { answer });
  await node.find(GUESSER, { monitors: ["a", "b", "c", "d", "e"] });
  monitors.a.report([loginReport("guessed", GUESSER, { user: "test" })]);
  await eventually(async () => expect(await problemsAt(node)).toContain("guess"));

  const scans = vi.spyOn(node.parts.store, "findings");
  const { key } = await node.call("POST", "/keys", { name: "k" });
  const forKey = await node.why(GUESSER, key);
  expect([forKey.evidence, forKey.guessedLogins[0].user]).toEqual([[], undefined]);
  expect(await node.why(GUESSER)).toMatchObject({
    evidence: [{ monitor: "a", lines: [`{"ask":"evidence","address":"${GUESSER}"}\n`] }],
    guessedLogins: [{ monitor: "a", user: "test" }],
  });
  expect(scans).not.toHaveBeenCalled();
});

test("in a cluster, bans, logins, alerts and evidence cross between nodes", async (context) => {
  const { urls } = await startNats(context, 1, "max_payload: 16384");
  const { logins, webhooks } = await receiver();
  const one = await openCoordinator({ rules: [RULE], webhooks }, urls);
  const two = await openCoordinator({ rules: [RULE], webhooks }, urls);
  const answer = () => JSON.stringify(["a line"]);
  const a = await fakeMonitor(await one.enroll("a"), { url: one.link, answer });

  await two.ban("198.51.100.0/24", { by: "ann" });
  await eventually(() => expect(a.shared).toMatchObject([{ byHand: true }]));

  await two.find(GUESSER);
  a.report([...manyTrusted(LOGIN_REPORTS_MAX - 1), loginReport("guessed", GUESSER)]);
  await eventually(async () => expect(await problemsAt(two)).toContain(GUESSER));
  await eventually(async () =>
    expect((await two.why(GUESSER)).evidence).toEqual([{ monitor: "a", lines: ["a line"] }]),
  );

  await one.stop();
  await two.restart();
  expect(await trustedAt(two)).toHaveLength(LOGIN_REPORTS_MAX - 1);
  expect(await two.list("/audit")).toMatchObject([{ by: "ann" }]);
  await eventually(() => expect(logins).not.toEqual([]));
  const raised = [...one.logs, ...two.logs].filter(({ address }) => address === GUESSER);
  expect(raised).toHaveLength(1);
});
