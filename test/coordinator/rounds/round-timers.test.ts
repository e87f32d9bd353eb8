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
