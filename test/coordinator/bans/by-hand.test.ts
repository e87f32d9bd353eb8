// Bans and unbans by hand, through the API of a running coordinator.
import { expect, onTestFinished, test, vi } from "vitest";
import { AUDIT_ENTRIES_MAX, HAND_BANS_MAX } from "../../../src/limits.js";
import { openCoordinator } from "../../support/coordinator.js";
import { fakeMonitor, loginReport } from "../../support/fake-monitor.js";
import { eventually } from "../../support/fleet.js";

const HOUR = 3_600_000;
const RULE = { name: "r", every: "1d", block: "1h" };
const open = (more) => openCoordinator({ rules: [RULE], ...more });
const unbansAt = ({ exemptions }) =>
  exemptions.flatMap(({ range, reason }) => (reason === "unbanned" ? range : []));

function fakeClock() {
  vi.useFakeTimers({ toFake: ["Date"], shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
  return (ms) => vi.setSystemTime(Date.now() + ms);
}

test("a ban is spelled canonically, reaches monitors and feeds, and outlasts a restart", async () => {
  const node = await open();
  const monitor = await fakeMonitor(await node.enroll("a"));
  for (const range of ["2001:DB8:0::1/64", "::ffff:203.0.113.7", "10.99.0.5/24", "203.0.113.8/32"])
    await node.ban(range, { by: "ann", reason: "floods" });

  const targets = ["10.99.0.0/24", "2001:db8::/64", "203.0.113.7", "203.0.113.8"];
  expect(await node.blocklist()).toEqual(targets);
  const details = {
    byHand: true,
    reason: "floods",
    blocksPrivate: true,
    ageMs: expect.any(Number),
  };
  await eventually(() =>
    expect(monitor.shared).toMatchObject(targets.map((target) => ({ target, ...details }))),
  );

  await node.restart();
  const page = await node.call("GET", "/bans?limit=3");
  const rest = await node.call("GET", `/bans?after=${page.next}`);
  expect([...page.items, ...rest.items]).toMatchObject(
    targets.map((target) => ({ target, by: "ann", reason: "floods" })),
  );
  expect(await node.why("10.99.0.77")).toMatchObject({ banned: true, bans: [{ by: "ann" }] });
});

test("a ban is refused with its reason, and stops holding when `allow` comes to cover it", async () => {
  const node = await open({ allow: ["198.51.100.0/28"] });
  node.parts.banService.exemptions.setMonitorAddresses("web1", ["203.0.113.200"]);
  await node.unban("203.0.113.9");
  for (const [range, message] of Object.entries({
    "198.51.100.0/24": "198.51.100.0/28 is allow-listed",
    "203.0.113.200": "is in the fleet, as an address of web1",
    "0.0.0.0/0": "cannot be banned",
    "fe80::1": "it is reserved",
    "64:ff9b::/96": "shared by IPv4 clients",
    "64:ff9b::203.0.113.9": "it is unbanned",
    "203.0.113.1-203.0.113.5": "is no address or network",
    nobody: "is not a clear address",
  }))
    await expect(node.ban(range)).rejects.toThrow(new RegExp(`^400: .*${message}`));
  await expect(node.ban("203.0.113.1", { reason: "x".repeat(501) })).rejects.toThrow("400: reason");

  await node.ban("203.0.113.1");
  await node.reload({ allow: ["203.0.113.0/30"] });
  expect(await node.blocklist()).toEqual([]);
  expect(await node.why("203.0.113.1")).toMatchObject({
    banned: false,
    exemptions: [{ range: "203.0.113.0/30", reason: "allow-listed" }],
  });
});

test("of a ban and an unban, the later wins", async () => {
  const advance = fakeClock();
  const node = await open();
  const monitor = await fakeMonitor(await node.enroll("a"));

  // A ban inside an unban makes a hole in it, for as long as the ban lasts.
  await node.unban("203.0.113.0/24");
  await node.ban("203.0.113.128");
  expect(await node.blocklist()).toEqual(["203.0.113.128"]);
  expect(await node.why("203.0.113.128")).toMatchObject({ banned: true, exemptions: [] });
  await eventually(() =>
    expect(unbansAt(monitor)).toEqual(["203.0.113.0/25", "203.0.113.129-203.0.113.255"]),
  );

  // An unban ends the bans that it covers for good.
  expect(await node.unban("203.0.113.0/24", { for: "1s" })).toMatchObject({ lifted: 1 });
  advance(2000);
  expect(await node.blocklist()).toEqual([]);

  // A ban ends the unbans that it covers, and an unban inside it lifts it for a time.
  await node.unban("203.0.113.5");
  await node.ban("203.0.113.0/24");
  expect(await node.blocklist()).toEqual(["203.0.113.0/24"]);
  expect(await node.unban("203.0.113.6", { for: "1m" })).toMatchObject({
    networks: ["203.0.113.0/24"],
  });
  expect(await node.why("203.0.113.99")).toMatchObject({
    banned: false,
    exemptions: [{ range: "203.0.113.6" }],
  });
  await eventually(() =>
    expect([unbansAt(monitor), monitor.shared]).toEqual([["203.0.113.6"], []]),
  );
  advance(61_000);
  await eventually(() => expect(monitor.shared).toMatchObject([{ target: "203.0.113.0/24" }]));
});

test("each action is recorded, and an unban's stored value is still its end", async () => {
  const node = await open();
  await node.ban("203.0.113.1", { by: "ann", reason: "floods" });
  const { until } = await node.unban("203.0.113.1/32", { reason: "a mistake" });
  expect(await node.parts.store.setting("unban/203.0.113.1")).toBe(Date.parse(until));
  expect(await node.list("/exemptions")).toContainEqual(
    expect.objectContaining({ range: "203.0.113.1", until, note: "a mistake" }),
  );

  await node.call("DELETE", "/exemptions?range=::ffff:203.0.113.1&by=bob");
  await expect(node.call("DELETE", "/exemptions?range=203.0.113.1")).rejects.toThrow("404");
  await node.restart();
  const history = [
    { action: "remove exemption", range: "203.0.113.1", by: "bob" },
    { action: "unban", by: "the API at 127.0.0.1", reason: "a mistake", until },
    { action: "ban", by: "ann", reason: "floods" },
  ];
  const { items, next } = await node.call("GET", "/audit?limit=2");
  expect([...items, ...(await node.call("GET", `/audit?after=${next}`)).items]).toMatchObject(
    history,
  );
  expect(await node.why("203.0.113.1")).toMatchObject({ banned: false, history });
  expect(node.logs).toContainEqual(expect.objectContaining({ msg: "banned by hand", by: "ann" }));
});

test("a bouncer is sent the deletion of an ended ban after a restart", async () => {
  const node = await open();
  const { key } = await node.call("POST", "/keys", { name: "k" });
  const poll = async () =>
    (await fetch(`${node.url}/v1/decisions/stream`, { headers: { "x-api-key": key } })).json();
  await node.ban("203.0.113.0/24");
  expect((await poll()).new).toMatchObject([{ value: "203.0.113.0/24", scope: "Range" }]);

  await node.unban("203.0.113.0/24");
  await node.restart();
  expect(await poll()).toMatchObject({ new: null, deleted: [{ value: "203.0.113.0/24" }] });
  await expect(
    node.call("POST", "/bans", { range: "203.0.113.1", for: "1h" }, key),
  ).rejects.toThrow("403");
});

test("bans and their record have limits, and the longest list still reaches a monitor", async () => {
  const node = await open();
  const since = Date.now();
  const ban = { since, until: since + HOUR, forMs: HOUR, by: "ann", reason: "é".repeat(500) };
  const entry = { time: "2026-01-01T00:00:00Z", action: "ban", range: "198.18.0.0", by: "ann" };
  await node.parts.store.set(
    Object.fromEntries([
      ...Array.from({ length: HAND_BANS_MAX }, (_, i) => [
        `hand-ban/198.18.${i >> 8}.${i & 255}`,
        ban,
      ]),
      ...Array.from({ length: AUDIT_ENTRIES_MAX }, (_, i) => [
        `audit/${String(i).padStart(12, "0")}-0`,
        entry,
      ]),
    ]),
  );

  await expect(node.ban("203.0.113.1")).rejects.toThrow("422: 10000 bans by hand");
  await node.ban("198.18.0.1", { by: "bob" });
  expect((await node.parts.store.settings("audit/")).size).toBe(AUDIT_ENTRIES_MAX);
  expect((await node.call("GET", "/audit")).items[0].by).toBe("bob");

  const monitor = await fakeMonitor(await node.enroll("a"));
  await eventually(() => expect(monitor.shared?.length).toBe(HAND_BANS_MAX));
});

test.each([false, true])(
  "what was made while the clock was ahead lasts no longer than was asked (restart: %s)",
  async (restarts) => {
    const advance = fakeClock();
    const node = await open();
    const monitor = await fakeMonitor(await node.enroll("a"));
    advance(24 * HOUR);
    await node.ban("203.0.113.1");
    await node.unban("203.0.113.2", { for: "1h" });
    monitor.report([loginReport("trusted", "203.0.113.3")]);
    const timed = async () => (await node.list("/exemptions")).filter(({ until }) => until);
    await eventually(async () => expect(await timed()).toHaveLength(2));

    await (restarts ? node.stop() : node.parts.banTasks.timeRepair.run());
    advance(-24 * HOUR);
    await (restarts ? node.start() : node.parts.banTasks.timeRepair.run());
    advance(HOUR - 60_000);
    expect([(await node.blocklist()).length, (await timed()).length]).toEqual([1, 2]);
    advance(61_000);
    expect([await node.blocklist(), await timed()]).toEqual([[], []]);
  },
);

test("a clock that is not set causes no list to be made anew", async () => {
  vi.useFakeTimers({ toFake: ["Date", "performance"] });
  onTestFinished(() => vi.useRealTimers());
  const { banService, banTasks } = (await open()).parts;
  const invalidate = vi.spyOn(banService, "invalidate");
  vi.advanceTimersByTime(5000);
  await banTasks.timeRepair.run();
  expect(invalidate).not.toHaveBeenCalled();
});

test("a dry run's bans are listed and explained, and are in no feed", async () => {
  const block = { for: "1h", share: true };
  const node = await open({
    rules: [
      { ...RULE, block },
      { ...RULE, name: "trial", block: { ...block, dry_run: true } },
    ],
  });
  const monitor = await fakeMonitor(await node.enroll("a"));
  await node.find("203.0.113.1", { rule: "trial" });
  await node.find("203.0.113.2", { clearedAt: Date.now() });

  expect(await node.list("/bans")).toMatchObject([
    { target: "203.0.113.2", rule: "r" },
    { target: "203.0.113.1", rule: "trial", dryRun: true },
  ]);
  expect(await node.why("203.0.113.1")).toMatchObject({ banned: false, bans: [{ dryRun: true }] });
  const [finding] = await node.list("/findings");
  expect([finding.notBlocked, finding.bannedUntil]).toEqual(["dry run", undefined]);
  expect(await node.blocklist()).toEqual(["203.0.113.2"]);
  await eventually(() =>
    expect(monitor.shared).toMatchObject([
      { target: "203.0.113.2", rule: "r", ageMs: expect.any(Number) },
    ]),
  );
});
