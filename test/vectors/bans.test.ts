// The stored settings and the message that bans by hand and logins were first released with.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { readToCoordinator } from "../../src/fleet/messages.js";
import { openCoordinator } from "../support/coordinator.js";

const { settings, toCoordinator } = JSON.parse(
  readFileSync(join(import.meta.dirname, "bans-1.json"), "utf8"),
);

test("a frozen list of logins is read whole", () => {
  expect(readToCoordinator(JSON.stringify(toCoordinator))).toEqual(toCoordinator);
});

test("frozen bans by hand, unbans and logins still hold", async () => {
  const block = { for: "36500d", trust_logins: "36500d" };
  const node = await openCoordinator({ rules: [{ name: "r", every: "1d", block }] });
  await node.enroll("a");
  await node.parts.store.set(settings);
  await node.restart();
  const times = { blockedAt: Date.UTC(2025, 11, 31), blockedForMs: 3e12 };
  for (const host of [5, 6, 7, 8, 9]) await node.find(`203.0.113.${host}`, times);

  expect(await node.blocklist()).toEqual(["198.51.100.0/24", "203.0.113.5", "203.0.113.9"]);
  expect((await node.list("/exemptions")).filter(({ until }) => until)).toMatchObject([
    { range: "203.0.113.8", reason: "logged in", monitor: "a" },
    { range: "203.0.113.7", reason: "proxy" },
    { range: "203.0.113.1", reason: "unbanned", by: "bob", note: "a mistake" },
    { range: "203.0.113.6", reason: "withdrawn" },
  ]);
  expect(await node.list("/audit")).toMatchObject([{ action: "ban", by: "ann" }]);
  expect((await node.call("GET", "/status")).problems.join()).toContain("a: 203.0.113.5");
});
