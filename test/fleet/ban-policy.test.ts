import { expect, test } from "vitest";
import { Allowlist } from "../../src/fleet/allowlist.js";
import { decideBans } from "../../src/fleet/ban-policy.js";

const MINUTE = 60_000;

const candidate = (target, minutes, minutesNow = minutes) => ({
  target,
  blockedAt: 0,
  blockedForMs: minutes * MINUTE,
  block: { forMs: minutesNow * MINUTE, private: false },
});

const decideAt = (minute, candidates, exemptions = []) =>
  decideBans(candidates, new Allowlist(exemptions, minute * MINUTE), minute * MINUTE);

test("an address is spared with a reason, and so is any network around it", () => {
  const allowlist = new Allowlist(
    [
      { range: "203.0.113.9", reason: "allow-listed" },
      { range: "::ffff:198.51.100.1", reason: "in the fleet" },
      { range: "192.0.2.1", reason: "unbanned", until: 5 },
    ],
    9,
  );
  const verdicts = {
    ...{
      "10.0.0.24": "private",
      "127.0.0.1": "reserved",
      "::1": "reserved",
      "fd00::1": "private",
      "8.0.0.0/6": "private",
    },
    ...{
      "203.0.113.0/24": "allow-listed",
      "198.51.100.1": "in the fleet",
      "; flush ruleset": "not an address",
    },
    ...{ "203.0.113.8": undefined, "192.0.2.1": undefined, "2001:db8::1": undefined },
  };
  for (const [target, reason] of Object.entries(verdicts))
    expect(allowlist.reasonToSpare(target, false), target).toBe(reason);
  expect(["10.0.0.24", "127.0.0.1"].map((target) => allowlist.reasonToSpare(target, true))).toEqual(
    [undefined, "reserved"],
  );
});

test("of two rules' bans on one address, the longer holds", () => {
  const candidates = [candidate("192.0.2.1", 60), candidate("192.0.2.1", 10)];
  expect(decideAt(11, candidates).bans).toMatchObject([
    { target: "192.0.2.1", until: 60 * MINUTE },
  ]);
  expect(decideAt(60, candidates).bans).toEqual([]);
});

test("a change of the rule shortens a running ban, and never lengthens it", () => {
  const { bans } = decideAt(1, [candidate("192.0.2.1", 10, 60), candidate("192.0.2.2", 60, 5)]);
  expect(bans.map(({ until }) => until / MINUTE)).toEqual([10, 5]);
});

test("a decision holds until a ban or an exemption ends", () => {
  const candidates = [candidate("192.0.2.1", 60), candidate("192.0.2.2", 30)];
  const unban = [{ range: "192.0.2.1", reason: "unbanned", until: 20 * MINUTE }];
  expect(decideAt(0, candidates, unban)).toMatchObject({
    bans: [{ target: "192.0.2.2" }],
    spared: new Map([["192.0.2.1", "unbanned"]]),
    validUntil: 20 * MINUTE,
  });
  expect(decideAt(20, candidates, unban)).toMatchObject({
    bans: [{}, {}],
    validUntil: 30 * MINUTE,
  });
});
