import { expect, onTestFinished, test, vi } from "vitest";
import { Schedule } from "../../src/coordinator/schedule.js";

const HOUR = 3600_000;

function scheduled(run = async () => undefined) {
  vi.useFakeTimers({ now: 0 });
  onTestFinished(() => vi.useRealTimers());
  const hours = [];
  return { hours, schedule: new Schedule(() => (hours.push(Date.now() / HOUR), run())) };
}

test("neither a restart nor frequent reloads put a rule's rounds off", async () => {
  const { schedule, hours } = scheduled();
  for (let hour = 0; hour < 8; hour++) {
    schedule.setRules([{ name: "r", everyMs: 3 * HOUR }], new Map([["r", -2 * HOUR]]));
    await vi.advanceTimersByTimeAsync(HOUR);
  }
  expect(hours).toEqual([1, 4, 7]);
});

test("those who ask during a round share the next one", async () => {
  const { schedule, hours } = scheduled(() => new Promise((resolve) => setTimeout(resolve, HOUR)));
  schedule.request("r");
  await vi.advanceTimersByTimeAsync(1);
  expect(schedule.request("r")).toBe(schedule.request("r"));
  await vi.advanceTimersByTimeAsync(5 * HOUR);
  expect(hours).toEqual([0, 1]);
});
