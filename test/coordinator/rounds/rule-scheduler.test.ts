// The scheduler on a real store under a fake clock, with rounds whose results the test chooses.
import { setImmediate as breathe } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { openEmbedded } from "../../../src/coordinator/backend.js";
import { RuleScheduler } from "../../../src/coordinator/rounds/rule-scheduler.js";
import { Unavailable, WidespreadError } from "../../../src/errors.js";
import { decideBans } from "../../../src/fleet/ban-policy.js";
import { writtenRules } from "../../../src/fleet/rule.js";
import { encodeStrings, stringsOf } from "../../../src/kernel/strings.js";
import { folderWith } from "../../support/cli.js";
import { QUIET } from "../../support/fleet.js";

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const START = Date.UTC(2026, 2, 4);
const NOBODY_SPARED = { reasonToSpare: () => undefined, validUntil: Infinity };

async function startScheduler(settings) {
  const toFake = [
    "Date",
    "performance",
    "setTimeout",
    "clearTimeout",
    "setInterval",
    "clearInterval",
  ];
  vi.useFakeTimers({ now: START, toFake });
  const [rule] = writtenRules.parse([{ name: "r", threshold: 1, ...settings }]);
  const { store, jobs } = openEmbedded(folderWith());
  let scheduler;
  const self = {
    store,
    /** What the next rounds find, or the error that they end with. */
    found: [],
    error: undefined,
    async restart() {
      scheduler?.stop();
      const members = { enrolled: () => ["a"] };
      const outbox = { receiversOf: () => ["hook"] };
      scheduler = new RuleScheduler({ store, jobs, members, executor, outbox, log: QUIET });
      await scheduler.applyPolicy({ rules: [rule], patience: 1000, retention: 14 * DAY });
    },
    /** Lets time pass, and the work that it causes end. */
    async pass(ms) {
      for (let left = ms; left > 0; left -= 5000) {
        vi.advanceTimersByTime(Math.min(left, 5000));
        for (let turn = 0; turn < 80; turn++) await breathe();
      }
    },
    jump: (ms) => vi.setSystemTime(Date.now() + ms),
    findings: async (status = "all") => (await store.findings({ status, limit: 99 })).items,
    /** Each alert, with its minute since the start. */
    alerts: async () =>
      (await store.alerts("hook")).map(
        ({ type, time, findings }) =>
          `${Math.floor((time - START) / MINUTE)} ${type} ${findings.map(({ event }) => event.src_ip)}`,
      ),
    async banned() {
      const candidates = (await self.findings()).map((finding) => ({
        ...finding,
        target: finding.event.src_ip,
        block: rule.block,
      }));
      return decideBans(candidates, NOBODY_SPARED, Date.now()).bans.map(({ target }) => target);
    },
  };
  const executor = {
    async execute() {
      if (self.error) throw self.error;
      const events = encodeStrings(self.found);
      const holders = stringsOf(self.found.map(() => Buffer.from([0, 0])));
      return { outcome: "complete", missing: [], incomplete: [], holdings: [{ events, holders }] };
    },
  };
  onTestFinished(async () => {
    scheduler.stop();
    await jobs.stop();
    await store.close();
    vi.useRealTimers();
  });
  await self.restart();
  return self;
}

const [A, B, C] = ["203.0.113.1", "203.0.113.2", "203.0.113.3"];

test.each([
  ["fail", { window: "5m", every: "2m" }, new WidespreadError("no plan"), 6],
  ["are never stored", { window: "5m", every: "2m" }, new Unavailable("no quorum"), 6],
  ["are rarer than the window, and fail", { window: "1m", every: "4m" }, new Error("a bug"), 9],
])("a finding expires on time while rounds %s", async (_, settings, error, minute) => {
  const rounds = await startScheduler(settings);
  rounds.found = [A];
  await rounds.pass(1.5 * MINUTE);
  rounds.error = error;
  await rounds.pass(10 * MINUTE);
  expect(await rounds.findings("active")).toEqual([]);
  expect(await rounds.alerts()).toEqual([`1 found ${A}`, `${minute} cleared ${A}`]);
});

test("neither a jump ahead nor a long stop clears what the next round finds again", async () => {
  const rounds = await startScheduler({ window: "5m" });
  rounds.found = [A];
  await rounds.pass(1.5 * MINUTE);
  rounds.jump(DAY);
  await rounds.pass(MINUTE);
  rounds.jump(DAY);
  await rounds.restart();
  await rounds.pass(2 * MINUTE);
  expect(await rounds.alerts()).toEqual([`1 found ${A}`]);
});

test.each([
  ["jumps a day ahead and comes back", DAY, false],
  ["goes a day back and stays", 0, false],
  ["comes back while the coordinator is stopped", DAY, true],
])("when the clock %s, rounds go on and bans end on time", async (_, aheadMs, isRestarted) => {
  const rounds = await startScheduler({ block: "4m" });
  await rounds.pass(MINUTE / 2);
  rounds.jump(aheadMs);

  // A is last found at minute 1, B at minute 4 and C at minute 6. The clock goes back at 6.5.
  for (const [found, minutes] of [
    [[A, B, C], 1],
    [[B, C], 3],
    [[C], 2],
  ]) {
    rounds.found = found;
    await rounds.pass(minutes * MINUTE);
  }
  rounds.found = [];
  rounds.jump(-DAY);
  if (isRestarted) await rounds.restart();
  await rounds.pass(5000);

  expect(await rounds.banned()).toEqual([B, C]);
  for (const { firstSeenAt, lastSeenAt, blockedAt, clearedAt = 0 } of await rounds.findings())
    expect(Math.max(firstSeenAt, lastSeenAt, blockedAt, clearedAt)).toBeLessThanOrEqual(Date.now());

  // After a restart, the half minute between the last round and the jump is unknown.
  await rounds.pass(1.5 * MINUTE - 10_000 + (isRestarted ? MINUTE / 2 : 0));
  expect([await rounds.banned(), await rounds.findings("active")]).toEqual([[B, C], []]);
  await rounds.pass(10_000);
  expect(await rounds.banned()).toEqual([C]);
  await rounds.pass(2 * MINUTE);
  expect(await rounds.banned()).toEqual([]);

  const [last] = (await rounds.store.rounds({ limit: 1 })).items;
  expect(Math.abs(Date.now() - last.startedAt)).toBeLessThanOrEqual(MINUTE);
  rounds.jump(DAY - 4 * MINUTE);
  expect(await rounds.banned()).toEqual([]);
});
