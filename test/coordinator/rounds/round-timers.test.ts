import { expect, onTestFinished, test, vi } from "vitest";
import { RoundTimers } from "../../../src/coordinator/rounds/round-timers.js";

const HOUR = 3600_000;

function scheduled() {
  vi.useFakeTimers({ now: 0 });
  onTestFinished(() => vi.useRealTimers());
  const hours = [];
  return { hours, schedule: new RoundTimers(() => hours.push(Date.now() / HOUR)) };
}

test("neither a restart nor frequent reloads put a rule's rounds off", async () => {
  const { schedule, hours } = scheduled();
  for (let hour = 0; hour < 8; hour++) {
    schedule.setRules([{ name: "r", everyMs: 3 * HOUR }], new Map([["r", -2 * HOUR]]));
    await vi.advanceTimersByTimeAsync(HOUR);
  }
  expect(hours).toEqual([1, 4, 7]);
});

test("rounds keep their interval when the clock goes back, and after a restart then", async () => {
  const { schedule, hours } = scheduled();
  const rules = [{ name: "r", everyMs: HOUR }];
  schedule.setRules(rules, new Map([["r", 0]]));
  await vi.advanceTimersByTimeAsync(1.5 * HOUR);
  vi.setSystemTime(Date.now() - 24 * HOUR);
  await vi.advanceTimersByTimeAsync(1.5 * HOUR);
  expect(hours).toEqual([1, -22, -21]);

  schedule.setRules([]);
  schedule.setRules(rules, new Map([["r", HOUR]]));
  await vi.advanceTimersByTimeAsync(60_000);
  expect(hours).toHaveLength(4);
});
