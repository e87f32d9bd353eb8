// Real nodes with real replicas, on a fake clock and a fake NATS that loses, repeats and delays
// messages, and rolls back. Nodes die and are cut off at random, while keys are revoked and rounds run.
//
// SIMULATIONS sets the number of runs, and FIRST_SEED the first one's seed. A run depends only on its
// seed, and a failure prints the seed and the run's log.
import crypto from "node:crypto";
import { EventEmitter } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import http from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { numbered, seeded } from "../../support/random.js";
import { Clock, replace } from "./clock.js";
import { FakeServer } from "./fake-server.js";
import { SimulatedNode } from "./simulated-node.js";

/** The simulation that is running. The fakes below belong to it. */
const current = vi.hoisted(() => ({}));

vi.mock("@nats-io/transport-node", async (original) => {
  const { FakeConnection } = await import("./fake-client.js");
  const connect = async () => new FakeConnection(current.simulation.server);
  return { ...(await original()), connect };
});
vi.mock("@nats-io/jetstream", async (original) => {
  const { fakeJetStream, fakeManager } = await import("./fake-client.js");
  return { ...(await original()), jetstream: fakeJetStream, jetstreamManager: fakeManager };
});
vi.mock("@nats-io/kv", async () => ({ Kvm: (await import("./fake-client.js")).FakeKvm }));
vi.mock("../../../src/platform/listen.js", () => ({ listen: async () => {} }));
vi.mock("../../../src/platform/database.js", async (original) => {
  const module = await original();
  class Database extends module.Database {
    #open = current.simulation.clock.process.databases?.add(this);

    close() {
      this.#open?.delete(this);
      super.close();
    }
  }
  return { ...module, Database };
});

const RUNS = Number(process.env.SIMULATIONS ?? 40);
const FIRST_SEED = Number(process.env.FIRST_SEED ?? 0);
const RUNS_A_TEST = 50;
const STEPS = 24;

/** Files in memory need no disk to sync them. */
const SCRATCH = existsSync("/dev/shm") ? "/dev/shm" : tmpdir();

/** Each monitor has all of these events, and every shard has some of them. */
const COMMON = numbered("e", 24);
const MONITORS = ["m0", "m1", "m2"];

class Simulation {
  clock = new Clock();
  lines = [];
  /** The names of the keys whose revocation has been acknowledged. */
  revoked = [];
  epochs = [];
  hasLostLog = false;
  mendedAt = -Infinity;

  constructor(seed, folder) {
    this.random = seeded(seed);
    this.server = new FakeServer(this.clock, this.random);
    this.nodes = numbered("n", 2 + this.random.below(2)).map((name) => {
      mkdirSync(join(folder, name));
      return Object.assign(new SimulatedNode(this.clock, join(folder, name), this.logOf(name)), {
        name,
        /** The keys that this node's replica has ever had as revoked. */
        applied: new Set(),
      });
    });
  }

  logOf(name) {
    const write = (_, message) => this.lines.push(`${this.clock.now} ${name}: ${message}`);
    return { info: write, warn: write, error: write };
  }

  async run() {
    const { nodes, server, random } = this;
    await this.until("the nodes join", () => nodes.every((node) => node.isReady));
    nodes[0].ask(async ({ members }) => {
      for (const name of MONITORS) await members.add("monitor", name);
    });
    await this.pass(2000);

    this.copy = server.copy();
    for (const fault of Object.keys(server.faults))
      server.faults[fault] = random.pick([0, 0.002, 0.02]);
    const faults = Object.entries(FAULTS).filter(() => random.next() < 0.6);
    const actions = [...Object.entries(WORK), ...faults];
    for (let step = 0; step < STEPS; step++) {
      const [name, act] = random.pick(actions);
      const node = random.pick(nodes);
      this.lines.push(`${this.clock.now} ${name} at ${node.name}`);
      act(this, node, step);
      await this.pass(random.below(random.pick([50, 300, 1500])));
    }

    server.faults = { loss: 0, repeat: 0, delay: 0 };
    await this.checkOutcome();
  }

  /** Lets time pass. Monitors without a node connect to one, and the lasting checks are made. */
  async pass(ms) {
    for (const name of MONITORS) {
      if (this.nodes.some(({ parts }) => parts?.sessions.isConnected(name))) continue;
      this.random.pick(this.nodes).ask(async ({ sessions }) => {
        if (sessions.admission.isOpen()) sessions.admit(name, [...COMMON, name]);
      });
    }
    await this.clock.advance(ms);

    for (const node of this.nodes.filter(({ parts }) => parts)) {
      const revoked = revokedAt(node);
      const undone = [...node.applied].filter((name) => !revoked.includes(name));
      if (undone.length > 0 && node.isReady) throw new Error(`${node.name} has undone ${undone}`);
      for (const name of revoked) node.applied.add(name);
    }
  }

  async until(what, isDone, limitMs = 120_000) {
    for (const end = this.clock.now + limitMs; !isDone();) {
      if (this.clock.now > end) throw new Error(`this never happens: ${what}`);
      for (const node of this.nodes) node.start();
      await this.pass(500);
    }
  }

  /** Waits until a condition has held for two seconds, which is longer than a health check takes. */
  async untilSteady(what, holds) {
    let since = this.clock.now;
    await this.until(what, () => {
      if (!holds()) since = this.clock.now;
      return this.clock.now - since >= 2000;
    });
  }

  async checkOutcome() {
    const { nodes } = this;
    const ready = () => nodes.filter((node) => node.isReady);
    const agree = () => new Set(ready().map(stateOf)).size <= 1;
    const hasAll = (node) => this.revoked.every((name) => revokedAt(node).includes(name));

    if (this.hasLostLog) {
      await this.untilSteady("the ready nodes agree", agree);
      await this.untilSteady(
        "every revocation is in force, or a node reports the loss",
        () => ready().length < nodes.length || nodes.every(hasAll),
      );
    } else {
      expect(new Set(this.epochs).size).toBe(this.epochs.length);
    }

    await this.untilSteady("all nodes are ready, agree, and have every revocation", () => {
      if (this.hasLostLog) this.mendIfAsked();
      return ready().length === nodes.length && agree() && nodes.every(hasAll);
    });
    await this.awaitCompleteRound();

    for (const node of nodes.filter(({ parts }) => parts))
      for (const { outcome, findings } of rowsOf(node, "rounds").map(({ json }) =>
        JSON.parse(json),
      ))
        if (outcome === "complete" && findings !== COMMON.length)
          throw new Error(`a complete round has ${findings} of ${COMMON.length} findings`);
  }

  /** Does what an operator would: runs `widespread restore` at a node that asks for it. */
  mendIfAsked() {
    const asking = this.nodes.filter(({ parts }) => parts?.backend.problem()?.includes("restore"));
    if (asking.length === 0 || this.clock.now < this.mendedAt + 5000) return;
    this.mendedAt = this.clock.now;
    const node = this.random.pick(asking);
    this.lines.push(`${this.clock.now} mend at ${node.name}`);
    node.ask(({ backend }) => backend.mend());
  }

  async awaitCompleteRound() {
    let outcome;
    await this.until("a round is complete", () => {
      if (outcome === "running" || outcome === "complete") return outcome === "complete";
      this.nodes[0].ask(async ({ scheduler }) => {
        outcome = "running";
        outcome = await scheduler.runRound("r").then((round) => round.outcome, String);
      });
      return false;
    });
  }
}

const WORK = {
  round: (_, node) => node.ask(({ scheduler }) => scheduler.runRound("r")),
  revoke: (simulation, node, step) =>
    node.ask(async ({ members }) => {
      await members.add("reader", `k${step}`);
      await members.revoke("reader", `k${step}`);
      simulation.revoked.push(`k${step}`);
    }),
  rotate: ({ nodes, epochs }) =>
    nodes.forEach((node) =>
      node.ask(async ({ members }) => epochs.push(await members.replaceSecret())),
    ),
  schedule: ({ nodes }, _, period) =>
    nodes.forEach((node) =>
      node.ask(async ({ backend }) => backend.jobs.propose("rule r", "round", period)),
    ),
  mend: (simulation) => simulation.mendIfAsked(),
  start: ({ nodes }) => nodes.forEach((node) => node.start()),
  copy: (simulation) => (simulation.copy = simulation.server.copy()),
};

const FAULTS = {
  kill: (_, node) => node.kill(),
  cut({ clock, random }, { process }) {
    if (process) process.cutUntil = clock.now + random.below(14_000);
  },
  restartNats: ({ server }) => server.restart(),
  loseQueue({ server, random }) {
    server.streams.delete(
      random.pick(["widespread_work", "widespread_pulse", "KV_widespread_claims"]),
    );
  },
  loseLog(simulation) {
    const { server, random } = simulation;
    if (random.next() < 0.7) return;
    server.streams.delete(random.pick(["widespread_fleet", "widespread_results"]));
    simulation.hasLostLog = true;
  },
  /** Each stream is synced by itself, so any of them may go back. */
  rollBack(simulation) {
    const { server, copy, random } = simulation;
    const streams = new Map(server.streams);
    for (const [name, stream] of copy) {
      if (random.next() < 0.4) continue;
      streams.set(name, stream.copy());
      if (/fleet|results/.test(name)) simulation.hasLostLog = true;
    }
    server.restart(streams);
  },
};

const rowsOf = ({ parts }, table) =>
  parts.store.database.all(`SELECT * FROM ${table} ORDER BY 1, 2`);

const recordsOf = (node) =>
  ["members", "settings", "rounds", "findings"].flatMap((table) =>
    rowsOf(node, table).map((row) => `${table} ${JSON.stringify(row)}`),
  );

const stateOf = (node) => recordsOf(node).join("\n");

/** For each node that has joined, its problem and some of the records that another lacks. */
function differencesOf(nodes) {
  const joined = nodes.filter(({ parts }) => parts);
  const all = joined.map(recordsOf);
  return joined.flatMap(({ name, parts }, index) => [
    `${name} at the end: ${parts.backend.problem() ?? "ready"}`,
    ...all[index].filter((record) => !all.every((other) => other.includes(record))).slice(0, 4),
  ]);
}

const revokedAt = ({ parts }) =>
  parts.members.all("reader").flatMap(({ name, revokedAt }) => (revokedAt ? name : []));

/** Stands in for the server that answers probes while a node joins. */
function fakeHttpServer() {
  const server = new EventEmitter();
  server.closeAllConnections = () => setImmediate(() => server.emit("close"));
  return Object.assign(server, { close: () => server });
}

async function simulate(seed) {
  const folder = mkdtempSync(join(SCRATCH, "widespread-"));
  const simulation = (current.simulation = new Simulation(seed, folder));
  const { bytes } = seeded(`bytes ${seed}`);
  const restoreClock = simulation.clock.install();
  const restoreModules = replace([
    [crypto, "randomBytes", bytes],
    [crypto, "randomUUID", () => bytes(16).toString("hex")],
    [http, "createServer", fakeHttpServer],
  ]);
  try {
    await simulation.run();
  } catch (error) {
    const log = [...simulation.lines.slice(-150), ...differencesOf(simulation.nodes)].join("\n");
    throw new Error(`seed ${seed}: ${error.message}\n${log}`, { cause: error });
  } finally {
    for (const node of simulation.nodes) node.kill();
    restoreModules();
    restoreClock();
    rmSync(folder, { recursive: true });
  }
}

const starts = Array.from(
  { length: Math.ceil(RUNS / RUNS_A_TEST) },
  (_, index) => FIRST_SEED + index * RUNS_A_TEST,
);

test.for(starts)("the cluster neither forks nor forgets, from seed %i", async (start) => {
  const end = Math.min(start + RUNS_A_TEST, FIRST_SEED + RUNS);
  for (let seed = start; seed < end; seed++) await simulate(seed);
});
