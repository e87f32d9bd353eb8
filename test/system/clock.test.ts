// A real coordinator whose system clock is changed under it, by libfaketime.
import { execFileSync } from "node:child_process";
import { renameSync, writeFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { folderWith, needProgram } from "../support/cli.js";
import { eventually, startFleet } from "../support/fleet.js";

const DAY = 86_400_000;

test("the clock jumps a day ahead and comes back: rounds go on, and a ban ends for good", async (context) => {
  needProgram(context, "faketime");
  const folder = folderWith();
  const setClock = (offset) => {
    writeFileSync(`${folder}/clock.new`, offset);
    renameSync(`${folder}/clock.new`, `${folder}/clock`);
  };
  setClock("+0");

  // Only the coordinator is started with this environment.
  const library = execFileSync("faketime", ["-m", "now", "printenv", "LD_PRELOAD"]);
  vi.stubEnv("LD_PRELOAD", String(library).trim());
  vi.stubEnv("FAKETIME_TIMESTAMP_FILE", `${folder}/clock`);
  vi.stubEnv("FAKETIME_NO_CACHE", "1");
  vi.stubEnv("FAKETIME_DONT_FAKE_MONOTONIC", "1");
  const rules = "rules: [{ name: r, threshold: 1, window: 2s, every: 1s, block: 3s }]";
  const fleet = await startFleet(rules, folder).finally(() => vi.unstubAllEnvs());
  await fleet.followers("a");
  const blocklist = async () => (await fleet.request("GET", "/blocklist")).text();
  const lastRoundAt = async () => Date.parse((await fleet.list("/rounds"))[0].started);

  setClock("+1d");
  await eventually(async () => {
    fleet.fail("a", "203.0.113.1");
    expect(await blocklist()).toContain("203.0.113.1");
  });
  expect(await lastRoundAt()).toBeGreaterThan(Date.now() + DAY / 2);

  setClock("+0");
  await fleet.coordinator.logged(/the clock has gone back/);
  await eventually(async () => expect(await blocklist()).not.toContain("203.0.113.1"));
  expect(await fleet.found()).toEqual({});
  expect(await lastRoundAt()).toBeLessThanOrEqual(Date.now());

  // The clock reaches the time at which the address was banned.
  setClock(`+${DAY / 1000 - 8}`);
  await eventually(async () => expect(await lastRoundAt()).toBeGreaterThan(Date.now() + DAY / 2));
  expect(await blocklist()).not.toContain("203.0.113.1");
});
