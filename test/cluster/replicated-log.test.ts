// What stays in the `results` log, and what a node that reads it from the start ends up with.
import { expect, onTestFinished, test, vi } from "vitest";
import { joinCluster } from "../../src/cluster/node.js";
import { folderWith } from "../support/cli.js";
import { QUIET, eventually } from "../support/fleet.js";
import { startNats } from "../support/nats.js";

const LANE = "rule r";
const finding = (id, more) => ({
  rule: "r",
  id,
  event: {},
  monitors: [],
  absent: [],
  lastSeenAt: 1,
  ...more,
});
const idsOf = async (store, status = "all") =>
  (await store.findings({ status, limit: 99 })).items.map(({ id }) => id);

async function cluster(context) {
  const { urls } = await startNats(context);
  const nodes = [];
  onTestFinished(() => Promise.all(nodes.map((node) => node.close())));
  return async (data = folderWith()) => {
    const place = {
      data,
      http: { host: "127.0.0.1", port: 0 },
      nats: { servers: urls, name: "w" },
    };
    nodes.push(
      await joinCluster({
        ...place,
        initialSettings: {},
        log: QUIET,
        stopped: new Promise(() => {}),
      }),
    );
    const node = nodes.at(-1);
    const leave = () => nodes.splice(nodes.indexOf(node), 1)[0].close();
    return Object.assign(node.store, { nats: node.nats, leave });
  };
}

async function round(store, work, outcome = "complete") {
  const fence = await store.acquireLane(LANE);
  await work();
  await store.addRound({ rule: "r", startedAt: Date.now(), outcome });
  store.releaseLane(fence);
}

test("what a node writes after it has lost its lane is ignored by every node, then and later", async (context) => {
  const join = await cluster(context);
  const [a, b] = [await join(), await join()];
  const fence = await a.acquireLane(LANE);
  await b.acquireLane(LANE);
  const late = {
    type: "findings",
    findings: [finding("late")],
    numbers: [null],
    change: { receivers: ["hook"], alertId: "1" },
  };
  await a.results.append("late", { ...late, fence });
  await expect(a.putChanges([finding("later")], [])).rejects.toThrow("taken the rule over");
  for (const id of ["e", "f"]) await round(b, () => b.putChanges([finding(id)], []));

  for (const store of [b, await join()]) {
    expect([await idsOf(store), await store.countAlerts()]).toEqual([["e", "f"], []]);
    expect((await store.rounds({ limit: 9 })).items).toHaveLength(2);
  }
});

test("old rounds and history are removed, and the active findings stay", async (context) => {
  const join = await cluster(context);
  const [a, b] = [await join(), await join()];
  const kept = async () => (await a.nats.manager.streams.info("w_results")).state.messages;
  await round(a, () => a.putChanges([finding("stays"), finding("goes")], []));
  await round(b, () =>
    b
      .putChanges([finding("goes", { clearedAt: 2 })], [])
      .then(() => b.putFindings([finding("stays")])),
  );
  for (const store of [a, b, a, a, b])
    await round(store, () => store.putFindings([finding("stays")]));
  // Seven rounds with their beginnings, two changes, and the active findings once.
  await eventually(async () => expect(await kept()).toBe(17));

  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 30 * 86_400_000 });
  onTestFinished(() => vi.useRealTimers());
  await b.prune(Date.now());
  await eventually(async () => expect(await kept()).toBeLessThanOrEqual(4));
  expect(await idsOf(await join())).toEqual(["stays"]);
});

test("findings that expire between failed rounds stay cleared, and their history goes with the last", async (context) => {
  const join = await cluster(context);
  const a = await join();
  const kept = async () => (await a.nats.manager.streams.info("w_results")).state.messages;
  const expire = (id) =>
    round(a, () => a.putChanges([finding(id, { clearedAt: 2 })], []), "failed");
  await round(a, () => a.putChanges([finding("first"), finding("last")], []));
  await round(a, () => a.putFindings([finding("first"), finding("last")]));
  await expire("first");

  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 30 * 86_400_000 });
  onTestFinished(() => vi.useRealTimers());
  await a.compaction.prune(Date.now());
  expect(await idsOf(await join(), "active")).toEqual(["last"]);

  await expire("last");
  await a.compaction.prune(Date.now());
  expect(await kept()).toBe(1);
  expect(await idsOf(await join(), "active")).toEqual([]);
});

test("deleting a message that is already gone succeeds, and a refused deletion fails", async (context) => {
  const join = await cluster(context);
  const { nats } = await join();
  await nats.ensureStream("open");
  await nats.ensureStream("locked", { deny_delete: true });
  for (const kind of ["open", "open", "open", "locked"])
    await nats.publish(nats.subject(kind, "topic"), Buffer.from("x"));

  for (const seq of [2, 2, 1, 1]) await nats.remove("open", seq);
  expect(await nats.countOf("open", "topic")).toBe(1);
  await expect(nats.remove("locked", 1)).rejects.toThrow();
});

test("a node that has missed pruned history builds its replica anew", async (context) => {
  const join = await cluster(context);
  const data = folderWith();
  const [a, away] = [await join(), await join(data)];
  await round(a, () => a.putChanges([finding("goes")], []));
  await away.catchUp();
  await away.leave();
  await round(a, () => a.putChanges([finding("goes", { clearedAt: 2 })], []));

  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 30 * 86_400_000 });
  onTestFinished(() => vi.useRealTimers());
  await a.prune(Date.now());
  await a.compaction.prune(Date.now());
  expect(await idsOf(await join(data))).toEqual([]);
});

test("a retried write of a setting ends alike for a node that never saw its first copy", async (context) => {
  const join = await cluster(context);
  const store = await join();
  const { client, manager } = store.nats;
  await store.set({ x: "retried" });
  const { subject, data } = await manager.streams.getMessage("w_fleet", {
    seq: store.fleet.appliedSeq,
  });
  await store.set({ x: "between" });
  await eventually(async () =>
    expect(await store.nats.countOf("fleet", subject.slice("w.fleet.".length))).toBe(1),
  );

  await client.publish(subject, data);
  await store.confirm();
  for (const one of [store, await join()]) expect(await one.setting("x")).toBe("retried");
});
