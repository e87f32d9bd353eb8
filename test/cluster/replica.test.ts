// What a replica keeps through a restart, and how it tells compaction from a loss of data.
import { cpSync, rmSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { Nats, connectionOptionsOf } from "../../src/cluster/nats.js";
import { ClusterStore } from "../../src/cluster/store.js";
import { folderWith } from "../support/cli.js";
import { QUIET, eventually } from "../support/fleet.js";
import { startNats } from "../support/nats.js";

const member = (name) => ({ role: "monitor", name, hash: name, isPrivate: false, createdAt: 1 });
const finding = (id) => ({ rule: "r", id, event: {}, monitors: [], absent: [], lastSeenAt: 1 });

/** Replicas without a health check, so that nothing but the logs themselves can notice a loss. */
async function cluster(context) {
  const { urls, servers } = await startNats(context);
  const [server] = servers;
  const settings = { servers: urls, name: "w" };
  const nats = await Nats.connect(settings, connectionOptionsOf(settings), QUIET);
  for (const kind of ["fleet", "results"]) await nats.ensureStream(kind);
  const opened = new Set();
  const close = (store) => (opened.delete(store), store.close());
  onTestFinished(() => Promise.all([...opened].map(close)).then(() => nats.connection.close()));

  const copy = `${server.store}.copy`;
  return {
    nats,
    close,
    open(folder = folderWith()) {
      const store = Object.assign(new ClusterStore(nats, folder), { folder });
      opened.add(store);
      store.start();
      return store;
    },
    copyStore: () => cpSync(server.store, copy, { recursive: true }),
    async rollBack() {
      await server.kill();
      rmSync(server.store, { recursive: true });
      cpSync(copy, server.store, { recursive: true });
      await server.start();
      await eventually(() => nats.manager.streams.info("w_fleet"));
    },
  };
}

async function round(store, id) {
  const fence = await store.acquireLane("rule r");
  await store.putFindings([finding(id)]);
  await store.addRound({ rule: "r", startedAt: Date.now(), outcome: "complete" });
  await store.recordOutcome(fence, "round", { covers: fence.seq });
  store.releaseLane(fence);
  return fence;
}

test("a restart applies only what was missed, also if compaction has deleted the position", async (context) => {
  const { nats, open, close } = await cluster(context);
  const [a, b] = [open(), open()];
  await a.addMember(member("m"));
  await a.set({ x: 0 });
  await a.putCursor("bouncer", { told: [], resendAt: 9 });
  const { seq } = await round(a, "e");
  await b.catchUp();
  const positions = b.logs.map(({ kind, appliedSeq }) => [`w_${kind}`, { seq: appliedSeq }]);
  await close(b);

  for (const x of [1, 2]) await Promise.all([a.set({ x }), round(a, "e")]);
  for (const position of positions)
    await eventually(async () =>
      expect(await nats.manager.streams.getMessage(...position)).toBe(null),
    );

  const again = open(b.folder);
  const heard = [];
  for (const event of ["member", "round"]) again.events.on(event, () => heard.push(event));
  expect([again.outcomeOf("rule r", "round").covers, again.cursor("bouncer").resendAt]).toEqual([
    seq,
    9,
  ]);
  await again.catchUp();
  for (const log of again.logs) await log.verify();
  expect([heard, await again.setting("x")]).toEqual([["round", "round"], 2]);
  expect(again.fleet.applied.last().hash).toBe(a.fleet.applied.last().hash);
});

test("a write into a stream that was rolled back is not acknowledged", async (context) => {
  const { open, copyStore, rollBack } = await cluster(context);
  const a = open();
  for (const name of ["m", "n"]) await a.addMember(member(name));
  copyStore();
  await a.revokeMember(member("m"), 5);
  await rollBack();
  await expect(a.revokeMember(member("n"), 6)).rejects.toThrow("NATS has lost data");
});

test("a fork is found although the new history has deleted the message at the position", async (context) => {
  const { nats, open, close, copyStore, rollBack } = await cluster(context);
  const a = open();
  await a.set({ x: 0 });
  await round(a, "e");
  copyStore();
  await a.addMember(member("lost"));
  await a.set({ x: 1 });
  await round(a, "lost");
  await close(a);
  await rollBack();

  const b = open();
  for (const x of [2, 3, 4, 5]) await Promise.all([b.set({ x }), round(b, "e")]);
  await eventually(async () =>
    expect((await nats.manager.streams.info("w_fleet")).state.messages).toBe(1),
  );

  const again = open(a.folder);
  await expect(again.fleet.verify()).rejects.toThrow('"fleet" lacks the message 2');
  await expect(again.results.verify()).rejects.toThrow('"results" has another message');
  expect([await again.setting("x"), await again.members()]).toEqual([1, [member("lost")]]);
});

test("an entry of the new history is found among positions that were all superseded", async (context) => {
  const { nats, open, close, copyStore, rollBack } = await cluster(context);
  const a = open();
  await a.addMember(member("m"));
  copyStore();
  for (const x of [1, 2]) await a.set({ x });
  await eventually(() => expect(a.fleet.applied.last(2).seq).toBe(1));
  await close(a);
  await rollBack();

  const b = open();
  await b.revokeMember(member("m"), 5);
  for (const x of [3, 4]) await b.set({ x });
  await eventually(async () =>
    expect(await nats.manager.streams.getMessage("w_fleet", { seq: 3 })).toBe(null),
  );
  await expect(open(a.folder).fleet.verify()).rejects.toThrow(
    "at 2 that this node has not applied",
  );
});

test("a purge that spares the position is a loss, and pruning by a clock that is ahead is none", async (context) => {
  const { nats, open } = await cluster(context);
  const a = open();
  await round(a, "e");
  await nats.manager.streams.purge("w_results", { keep: 1 });
  await expect(a.results.verify()).rejects.toThrow('"results" lacks the message 3');

  await open().results.append("prune", { type: "prune", before: Date.now() + 1000 });
  await expect(a.results.verify()).resolves.toBeUndefined();
});
