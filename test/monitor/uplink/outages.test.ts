import { expect, test } from "vitest";
import { OUTAGES_MAX } from "../../../src/limits.js";
import { OutageTracker } from "../../../src/monitor/uplink/outages.js";

const HOUR = 3600_000;

function tracking(stored = []) {
  const self = { stored, logged: [] };
  const log = { warn: (_, message) => self.logged.push(message) };
  return Object.assign(self, {
    tracker: new OutageTracker(stored, (all) => (self.stored = all), log),
  });
}

function failBetween(tracker, from, until) {
  for (let now = from; now < until; now += 15_000) tracker.attemptFailed("refused", now);
}

test("an hour's outage is logged now and then, and with its length at its end", () => {
  const { tracker, logged } = tracking();
  tracker.linkLost(0);
  failBetween(tracker, 0, HOUR);
  expect(tracker.list(HOUR)).toMatchObject([{ lengthMs: HOUR, ongoing: true }]);

  tracker.connected(HOUR);
  expect(logged).toEqual([
    "the coordinator has been unreachable for 1 minute: refused",
    ...[11, 21, 31, 41, 51].map((minutes) => expect.stringContaining(`${minutes} minutes`)),
    "the coordinator is back; it was unreachable for 1 hour",
  ]);
  expect(tracker.list(2 * HOUR)).toEqual([{ since: "1970-01-01T00:00:00.000Z", lengthMs: HOUR }]);
  expect(tracker.list(8 * 24 * HOUR)).toEqual([]);
});

test("a link that is renewed is no outage, and one that flaps does not hide a long one", () => {
  const { tracker } = tracking();
  tracker.linkLost(0);
  tracker.connected(300);
  expect(tracker.list(300)).toEqual([]);

  for (let i = 1; i < 20; i++) {
    tracker.linkLost(i * HOUR);
    tracker.connected(i * HOUR + (i === 1 ? HOUR : 9000));
  }
  const lengths = tracker.list(20 * HOUR).map(({ lengthMs }) => lengthMs);
  expect(lengths).toEqual([HOUR, ...Array(OUTAGES_MAX - 1).fill(9000)]);
});

test("an outage outlasts a restart of the monitor", () => {
  const first = tracking();
  failBetween(first.tracker, 0, HOUR + 1);

  const [back, stillAway] = [tracking(first.stored), tracking(first.stored)];
  stillAway.tracker.attemptFailed("refused", 2 * HOUR);
  for (const { tracker } of [back, stillAway]) tracker.connected(3 * HOUR);
  expect([back.stored, stillAway.stored]).toMatchObject([
    [{ lengthMs: HOUR }],
    [{ lengthMs: 3 * HOUR }],
  ]);
});
