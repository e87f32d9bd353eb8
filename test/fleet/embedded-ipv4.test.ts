// IPv6 addresses that stand for IPv4 clients are spared as those clients are.
import { expect, test } from "vitest";
import { Allowlist } from "../../src/fleet/allowlist.js";

const reasonFor = (target, exemptions = [], blocksPrivate = false) =>
  new Allowlist(exemptions, 0).reasonToSpare(target, blocksPrivate, "ssh");

// Each of these stands for 203.0.113.21, which is cb00:7115.
test.each([
  "64:ff9b::203.0.113.21",
  "64:ff9b:1::cb00:7115",
  "64:ff9b:1:fffe::cb00:7115",
  "64:ff9b:1:cb00:71:1500::",
  "64:ff9b:1:7cb:0:7115::",
  "64:ff9b:1:7:cb:71:1500:0",
  "2001:0:c000:201:8000:63bf:34ff:8eea",
  "2002:cb00:7115::1",
  "2002:cb00:7115:4::/64",
  "2002:cb00:7115::/48",
])("%s is banned unless its IPv4 address is spared", (target) => {
  expect(reasonFor(target, [{ range: "203.0.113.22", reason: "allow-listed" }])).toBeUndefined();
  for (const exemption of [
    { range: "203.0.113.21", reason: "allow-listed" },
    { range: "203.0.113.0/24", reason: "unbanned", until: 1 },
    { range: "203.0.113.21", reason: "logged in", rule: "ssh" },
  ])
    expect(reasonFor(target, [exemption])).toBe(exemption.reason);
});

test.each([
  "64:ff9b::/64",
  "64:ff9b::/96",
  "64:ff9b::cb00:0/112",
  "64::/16",
  "64:ff9b:1::/48",
  "64:ff9b:1:7::/64",
  "2001::/32",
  "2001:0:c000:201::/64",
  "2002::/16",
  "2002:cb00::/32",
  "2000::/3",
  "::8000:0:0/81",
])("%s is never banned, since many IPv4 clients share it", (target) => {
  expect(reasonFor(target)).toBe("shared by IPv4 clients");
});

test("private and reserved addresses are spared inside IPv6 too", () => {
  expect(reasonFor("64:ff9b:1::10.0.0.24")).toBe("private");
  expect(reasonFor("64:ff9b:1::10.0.0.24", [], true)).toBeUndefined();
  expect(reasonFor("64:ff9b::127.0.0.1", [], true)).toBe("reserved");
  expect(reasonFor("2002:c0a8:101::/48")).toBe("private");
  for (const target of ["::/64", "::ffff:0:0/96"]) expect(reasonFor(target)).toBe("reserved");
});

test("the networks next to these are banned as usual", () => {
  for (const target of ["64:ff9b:2::/64", "64:ff9b:0:1::/64", "2001:db8::/32", "2003::/16"])
    expect(reasonFor(target)).toBeUndefined();
});
