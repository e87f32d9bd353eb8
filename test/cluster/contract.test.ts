// What a coordinator may expect of its backend. `a` and `b` are one embedded backend, or two nodes.
import { setImmediate as breathe } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { joinCluster } from "../../src/cluster/node.js";
import { openEmbedded } from "../../src/coordinator/backend.js";
import { Coordinator } from "../../src/coordinator/coordinator.js";
import { startMonitor } from "../../src/monitor/index.js";
import { folderWith } from "../support/cli.js";
import { QUIET, eventually } from "../support/fleet.js";
import { startNats } from "../support/nats.js";
import { numbered, randomSets, seeded } from "../support/random.js";

const ANY_PORT = { host: "127.0.0.1", port: 0 };
const joining = (data) => ({ data, log: QUIET, stopped: new Promise(() => {}) });

const KINDS = {
  embedded: async () => ({ open: (backend) => backend ?? openEmbedded(folderWith()) }),
  async cluster(context) {
    // With small messages, long entries and batches go in parts.
    const { urls } = await startNats(context, 1, "max_payload: 16384");
    const nats = { servers: urls, name: "widespread" };
    return {
      servers: urls,
      open: () =>
        joinCluster({ ...joining(folderWith()), nats, http: ANY_PORT, initialSettings: {} }),
    };
  },
};

const member = (name, hash) => ({ role: "monitor", name, hash, isPrivate: false, createdAt: 1 });
const finding = (id, more) => ({
  ...{ rule: "r", id, event: { line: id }, monitors: ["a"], absent: [] },
  ...{ firstSeenAt: 1, lastSeenAt: 1, roundsInARow: 1, ...more },
});
const round = (startedAt, rule = "r") => ({
  rule,
  startedAt,
  outcome: "complete",
  participants: [],
});
const idsOf = async (store, query) =>
  (await store.findings({ limit: 9999, status: "all", ...query })).items.map(({ id }) => id);

describe.each(Object.keys(KINDS))("%s", (kind) => {
  async function backends(context) {
    const { open } = await KINDS[kind](context);
    const opened = new Set();
    onTestFinished(() =>
      Promise.all([...opened].map((one) => one.jobs.stop().then(() => one.close()))),
    );
    const another = async () => {
      const backend = await open([...opened][0]);
      opened.add(backend);
      return backend;
    };
    return { a: await another(), b: await another(), another };
  }

  test("settings are shared, removed and announced, and the first of two is kept", async (context) => {
    const { a, b, another } = await backends(context);
    const heard = [];
    b.store.events.on("setting", (...entry) => heard.push(entry));
    await a.store.set({ "x/a.b *": 1, "x/c": [2], y: 3 });
    await a.store.set({ "x/c": undefined });
    await b.store.confirm();
    expect(heard.at(-1)).toEqual(["x/c", undefined]);

    const firsts = await Promise.all([a, b].map(({ store }, i) => store.setOnce("z", i)));
    expect(firsts[0]).toBe(firsts[1]);
    for (const { store } of [b, await another()])
      expect([await store.settings("x/"), await store.setOnce("z", 9)]).toEqual([
        new Map([["a.b *", 1]]),
        firsts[0],
      ]);
  });

  test("one of two with a name is admitted, and nothing brings a revoked one back", async (context) => {
    const { a, b, another } = await backends(context);
    const added = await Promise.all(
      [a, b].map(({ store }, i) => store.addMember(member("m", `h${i}`))),
    );
    expect(added.toSorted()).toEqual([false, true]);

    const winner = member("m", `h${added.indexOf(true)}`);
    await Promise.all([a.store.revokeMember(winner, 5), b.store.markSeen(new Map([["m", 7]]))]);
    await b.store.confirm();
    expect(await (await another()).store.members()).toEqual([
      { ...winner, revokedAt: 5, lastSeenAt: 7 },
    ]);

    expect(await b.store.addMember(member("m", "new"))).toBe(true);
    await a.store.revokeMember(winner, 9);
    expect(await a.store.members()).toEqual([member("m", "new")]);
  });

  test("findings keep their order and pages through rounds, for a newcomer too", async (context) => {
    const { a, b, another } = await backends(context);
    const ids = Array.from({ length: 1500 }, (_, i) => seeded(i).bytes(12).toString("hex"));
    let turn = 0;
    const steps = [
      (store) =>
        store.putChanges(
          ids.map((id) => finding(id)),
          [],
        ),
      (store) => store.putFindings(ids.toReversed().map((id) => finding(id, { lastSeenAt: 2 }))),
      async (store) => {
        await store.putFindings(
          ids
            .slice(1)
            .reverse()
            .map((id) => finding(id, { lastSeenAt: 3 })),
        );
        await store.putChanges([finding(ids[0], { clearedAt: 3 })], []);
      },
    ];
    for (const { store, jobs } of [a, b])
      jobs.open(
        "rule r",
        async () => (await steps[turn](store), (await store.addRound(round(++turn))).id),
      );
    const roundIds = [];
    while (turn < steps.length) roundIds.unshift(await b.jobs.request("rule r", "round"));

    const { next } = await b.store.findings({ status: "active", limit: 10 });
    for (const { store } of [b, await another()]) {
      expect(await idsOf(store)).toEqual(ids);
      expect(await idsOf(store, { status: "active", after: next })).toEqual(ids.slice(11));
      expect((await store.rounds({ limit: 9 })).items.map(({ id }) => id)).toEqual(roundIds);
    }

    await a.store.prune(4);
    await b.store.refresh();
    expect([await b.store.countFindings(), await idsOf(b.store, { status: "cleared" })]).toEqual([
      new Map([["r", 1499]]),
      [],
    ]);
  });

  test("an alert is stored with its findings, under one id, until it has been sent", async (context) => {
    const { a, b, another } = await backends(context);
    await a.store.putChanges([finding("e")], ["one", "two"]);
    await b.store.refresh();
    const alert = await b.store.firstAlert("one");
    expect(alert).toMatchObject({ type: "found", findings: [{ event: { line: "e" } }] });

    await b.store.removeAlert("one", alert);
    await a.store.putCursor("bouncer", { told: [["203.0.113.1", 5]], resendAt: 9 });
    const { store } = await another();
    expect([await store.firstAlert("one"), await store.firstAlert("two")]).toEqual([
      undefined,
      alert,
    ]);
    expect(store.cursor("bouncer")).toEqual({ told: [["203.0.113.1", 5]], resendAt: 9 });
  });

  test("a lane runs one task at a time, a period once, and those who wait share a run", async (context) => {
    const { a, b } = await backends(context);
    const runs = [];
    let running = 0;
    let release;
    const held = new Promise((resolve) => (release = resolve));
    for (const { jobs } of [a, b]) {
      jobs.open("lane", async (task) => {
        runs.push([task, ++running]);
        await held.then(breathe);
        running--;
        if (task === "bad") throw new Error("no luck");
        return runs.length;
      });
    }

    const first = a.jobs.request("lane", "work");
    await eventually(() => expect(runs).toHaveLength(1));
    const later = [a, b, a].map(({ jobs }) => jobs.request("lane", "work"));
    await a.store.confirm();
    release();
    expect(await Promise.all([first, ...later])).toEqual([1, 2, 2, 2]);

    for (const { jobs } of [a, b]) {
      jobs.propose("lane", "due", 7);
      await expect(jobs.request("lane", "bad")).rejects.toThrow("no luck");
    }
    await a.jobs.request("lane", "work");
    expect(runs.filter(([task]) => task === "due")).toHaveLength(1);
    expect(runs.every(([, atOnce]) => atOnce === 1)).toBe(true);
  });

  test("periods that come again, after the clock was set back, run again and once", async (context) => {
    const { a, b } = await backends(context);
    let runs = 0;
    for (const { jobs } of [a, b])
      jobs.open("lane", async (task) => (task === "due" ? ++runs : undefined));

    for (const [turn, period] of [7, 8, 9, 7, 8, 7].entries()) {
      for (const { jobs } of [a, b]) {
        jobs.propose("lane", "due", period);
        await jobs.request("lane", "wait");
      }
      expect(runs).toBe(turn + 1);
    }
  });

  test("a round finds what plain sets do, under every scheme, and names who is missing", async (context) => {
    const { servers } = await KINDS[kind](context);
    const schemes = ["sieve", "ctfs", "otfs", "raw"];
    const rules = schemes.map((scheme) => ({
      name: scheme,
      scheme,
      key: ["line"],
      threshold: 3,
      every: "1d",
    }));
    const config = `${folderWith({ "c.yaml": JSON.stringify({ rules }) })}/c.yaml`;
    const nodes = [];
    for (const data of numbered("", servers ? 2 : 1).map(() => folderWith())) {
      const overrides = { listen: ANY_PORT, http: ANY_PORT, servers };
      const join = (settings, initialSettings) =>
        joinCluster({ ...settings, ...joining(data), initialSettings });
      nodes.push(
        await Coordinator.start({ data, config, log: QUIET, overrides, joinCluster: join }),
      );
    }
    const monitors = [];
    onTestFinished(() =>
      Promise.all([...monitors.map((one) => one.close()), ...nodes.map((node) => node.stop())]),
    );

    const sets = randomSets(seeded("contract"), 6, 3000);
    for (const [i, set] of sets.entries()) {
      monitors.push(await startMonitor({ token: await nodes[0].enroll(`m${i}`, false) }));
      monitors[i].add([...set].map((line) => ({ line })));
    }
    const holders = (line) => sets.flatMap((set, i) => (set.has(line) ? `m${i}` : []));
    const expected = numbered("e", 3000)
      .map((line) => [line, holders(line)])
      .filter(([, own]) => own.length >= 3);
    const { scheduler, store, connections } = nodes.at(-1);
    await eventually(() => expect(connections.sessions.size).toBe(6));
    for (const rule of schemes) {
      expect(await scheduler.runRound(rule)).toMatchObject({
        outcome: "complete",
        findings: expected.length,
      });
      const { items } = await store.findings({ rule, status: "active", limit: 9999 });
      expect(new Map(items.map(({ event, monitors }) => [event.line, monitors]))).toEqual(
        new Map(expected),
      );
    }
    const own = expected.filter(([, names]) => names.includes("m0"));
    await eventually(() =>
      expect(monitors[0].findings()).toHaveLength(schemes.length * own.length),
    );

    await monitors[5].close();
    expect(await scheduler.runRound("sieve")).toMatchObject({
      outcome: "partial",
      missing: [{ monitor: "m5" }],
    });
  });
});
