// The ban commands, against a real coordinator and real monitors.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { expect, onTestFinished, test, vi } from "vitest";
import { describeWhy } from "../../../src/cli/output/why.js";
import { eventually, startFleet } from "../../support/fleet.js";
import { installRelease, whyNoRelease } from "../../support/release.js";

const RULES = `rules:
  - { name: r, threshold: 1, every: 1d, block: 1h }
  - { name: trial, threshold: 1, every: 1d, prefix: "24,64", block: { for: 1h, dry_run: true } }`;

async function blockerOn(fleet, name) {
  const list = fleet.path(`${name}.bans`);
  writeFileSync(fleet.path(`${name}.yaml`), `actions: { file: ${list} }`);
  fleet.fail(name, "203.0.113.1");
  const flags = ["--config", fleet.path(`${name}.yaml`), fleet.path(`${name}.log`)];
  fleet.monitor(name, await fleet.enroll(name), ...flags);
  await fleet.connected(1);
  return (...targets) =>
    eventually(() =>
      expect(existsSync(list) && readFileSync(list, "utf8").split("\n").slice(0, -1)).toEqual(
        targets,
      ),
    );
}

test("bans are made, listed, explained and undone", async () => {
  vi.stubEnv("SUDO_USER", "ann");
  onTestFinished(() => vi.unstubAllEnvs());
  const operator = `ann (as ${userInfo().username})`;
  const fleet = await startFleet(RULES);
  const printed = async (...words) => (await fleet.command(...words)).stdout;
  const holds = await blockerOn(fleet, "a");
  await Promise.all([fleet.round(), fleet.round("trial")]);

  await fleet.command("ban", "198.51.100.9/24", "--for", "2h", "--reason", "=cmd()\x1b[2J");
  await holds("198.51.100.0/24", "203.0.113.1");
  expect(await printed("bans")).toBe("198.51.100.0/24\n203.0.113.1\n");
  expect(await printed("bans", "--output", "table")).toMatch(/^203.0.113.0\/24 +trial .* dry run/m);
  const csv = await printed("bans", "--output", "csv");
  expect(csv).toContain(`,false,${operator},'=cmd()\\x1b[2J\n`);
  expect(csv).toMatch(/^203.0.113.0\/24,trial,.*,true,,$/m);
  expect(await printed("why", "203.0.113.1")).toMatch(
    /^203.0.113.1 is banned.\nThe rule r bans it since .*, until .*\nThe rule trial is in a dry run[^]*found 203.0.113.1 at a, first at/,
  );

  const { stderr } = await fleet.command("unban", "198.51.100.7", "--reason", "a customer");
  expect(stderr).toContain("The ban of all of 198.51.100.0/24 is lifted");
  await holds("203.0.113.1");
  expect(await printed("exemptions")).toMatch(/^198.51.100.7 +unbanned .*ann.*: a customer$/m);
  expect((await fleet.command("exemptions", "--remove", "198.51.100.7")).status).toBe(0);
  await holds("198.51.100.0/24", "203.0.113.1");

  expect(await fleet.command("ban", "127.0.0.1", "--for", "1h")).toMatchObject({ status: 2 });
  expect(await fleet.command("why", "nobody")).toMatchObject({ status: 2 });
});

test("a released monitor enforces a ban by hand, even inside an earlier unban", async (context) => {
  if (whyNoRelease()) context.skip(whyNoRelease());
  const fleet = await startFleet(RULES);
  fleet.bin = await installRelease();
  const holds = await blockerOn(fleet, "a");

  await fleet.call("POST", "/unbans", { range: "10.99.0.0/16" });
  await fleet.call("POST", "/bans", { range: "10.99.0.7", for: "1h", reason: "floods" });
  await holds("10.99.0.7");
  await fleet.command("unban", "10.99.0.7");
  await holds();
});

test("`why` says where an address logged in, and keeps strangers' text from the terminal", () => {
  const time = "2026-03-04T10:31:00.012Z";
  const text = describeWhy({
    ...{ address: "203.0.113.20", banned: false, bans: [], findings: [], history: [] },
    exemptions: [{ range: "203.0.113.20", reason: "logged in", monitor: "web1", since: time }],
    guessedLogins: [{ monitor: "mail", time, user: "\u202eroot" }],
    evidence: [{ monitor: "mail", lines: ["Invalid user \x1b[2J\nforged"] }],
  }).join("");

  expect(text).toContain("because it logged in at web1 at 2026-03-04T10:31:00Z.");
  expect(text).toContain('as "\\u202eroot" at mail');
  expect(text).toContain("  Invalid user \\x1b[2J\\x0aforged\n");
});
