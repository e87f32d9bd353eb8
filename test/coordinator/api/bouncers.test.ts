import { expect, onTestFinished, test, vi } from "vitest";
import { createBouncerApi } from "../../../src/coordinator/api/bouncers.js";
import { SqliteStore } from "../../../src/coordinator/store/sqlite.js";
import { folderWith } from "../../support/cli.js";

test("a ban that keeps being extended is told at half time, and again when a bouncer's own has ended", async () => {
  const store = new SqliteStore(folderWith());
  vi.useFakeTimers({ toFake: ["Date"], now: 1e12 });
  onTestFinished(() => (vi.useRealTimers(), store.close()));
  const banService = {
    bans: async () => [{ target: "203.0.113.1", until: Date.now() + 100_000 }],
    everBanned: async () => [],
  };
  const api = createBouncerApi({ store, banService, members: { authenticate: () => true } });

  const told = [];
  for (let second = 0; second <= 120; second += 10) {
    vi.setSystemTime(1e12 + 1000 * second);
    const reply = await api.request("/decisions/stream", {}, { incoming: { socket: {} } });
    if ((await reply.json()).new) told.push(second);
  }
  expect(told).toEqual([0, 60, 110]);
});
