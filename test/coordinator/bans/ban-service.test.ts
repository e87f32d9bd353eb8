import { expect, onTestFinished, test, vi } from "vitest";
import { BanIndex } from "../../../src/coordinator/bans/ban-index.js";
import { BanService } from "../../../src/coordinator/bans/ban-service.js";
import { SqliteStore } from "../../../src/coordinator/store/sqlite.js";
import { addressRangeOf, contains } from "../../../src/fleet/address-ranges.js";
import { writtenRules } from "../../../src/fleet/rule.js";
import { folderWith } from "../../support/cli.js";
import { seeded } from "../../support/random.js";

async function serviceThatBans(target) {
  const store = new SqliteStore(folderWith());
  onTestFinished(() => store.close());
  const service = await BanService.open(store, { countEnrolled: () => 3 });
  service.applyPolicy({ rules: writtenRules.parse([{ name: "r", block: "1h" }]), allow: [] });

  const now = Date.now();
  const times = { firstSeenAt: now, lastSeenAt: now, blockedAt: now, blockedForMs: 3600_000 };
  await store.putFindings([{ rule: "r", id: "a", event: { src_ip: target }, ...times }]);
  return { store, service };
}

test("a failure of the store is not remembered in place of the list", async () => {
  const { store, service } = await serviceThatBans("203.0.113.1");
  vi.spyOn(store, "findings").mockRejectedValueOnce(new Error("the disk has failed"));
  await expect(service.bans()).rejects.toThrow("the disk has failed");
  expect(await service.bans()).toMatchObject([{ target: "203.0.113.1" }]);
});

test("a ban is back on the list at the moment that its unban ends", async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => vi.useRealTimers());
  const { store, service } = await serviceThatBans("203.0.113.1");
  await store.set({ "unban/203.0.113.0/24": Date.now() + 500 });
  expect(await service.bans()).toEqual([]);
  vi.setSystemTime(Date.now() + 500);
  expect(await service.bans()).toHaveLength(1);
});

test("the index answers as a scan of all bans does", () => {
  const random = seeded("ban index");
  const network = () => {
    const hostBits = random.below(9);
    const host = (random.below(256) >> hostBits) << hostBits;
    return random.below(4) > 0
      ? `192.0.${random.below(2)}.${host}/${32 - hostBits}`
      : `2001:db8::${host.toString(16)}/${128 - hostBits}`;
  };
  const targets = [...new Set(Array.from({ length: 150 }, network))];
  const index = new BanIndex(targets.map((target) => ({ target, until: 1 })));
  const targetsOf = (bans) => bans.map(({ target }) => target).sort();

  for (let i = 0; i < 500; i++) {
    const first = random.below(200);
    const text = i % 2 ? network() : `192.0.0.${first}-192.0.0.${first + random.below(50)}`;
    const range = addressRangeOf(text);
    const scan = (test) => targets.filter((target) => test(addressRangeOf(target))).sort();
    expect(targetsOf(index.containing(range))).toEqual(scan((ban) => contains(ban, range)));
    expect(targetsOf(index.within(range))).toEqual(scan((ban) => contains(range, ban)));
  }
});
