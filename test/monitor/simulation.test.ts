// The whole monitor on a fake clock, disk and link. Lines, rotations, crashes, a full disk, changes
// of rules and lost links come at random, and every round is held against plain sets. Rules with
// `min_hits` make a line that is read twice as visible as one that is lost.
import { EventEmitter } from "node:events";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { LocalExecutor } from "../../src/coordinator/rounds/local-executor.js";
import { fieldsOf } from "../../src/events/text.js";
import { writeToken } from "../../src/fleet/join-token.js";
import { toWire, writtenRules } from "../../src/fleet/rule.js";
import { MonitorDaemon } from "../../src/monitor/daemon.js";
import { fileSource } from "../../src/monitor/sources/files.js";
import { folderWith } from "../support/cli.js";
import { QUIET } from "../support/fleet.js";
import { seeded } from "../support/random.js";
import { FAKE_ROOT, FakeDisk } from "./fake-disk.js";

/** The simulation that is running. The fakes below belong to it. */
const current = vi.hoisted(() => ({}));

vi.mock("node:fs", async (original) => {
  const { withFakeDisk } = await import("./fake-disk.js");
  return withFakeDisk(await original(), () => current.simulation.disk);
});
vi.mock("node:timers/promises", () => ({
  // Reading a chunk takes time, so that other things happen in the middle of a poll.
  setImmediate: () => new Promise((resolve) => setTimeout(resolve, current.simulation.readMs)),
  setTimeout: (ms, _, { signal }) =>
    new Promise((resolve) => {
      const finish = () => resolve(signal.removeEventListener("abort", finish));
      signal.addEventListener("abort", finish);
      setTimeout(finish, signal.aborted ? 0 : ms);
    }),
}));
vi.mock("../../src/monitor/uplink/dial.js", async (original) => ({
  ...(await original()),
  dial: async (_, onOpen) => current.simulation.accept(onOpen),
}));
vi.mock("../../src/monitor/control/socket.js", () => ({
  ControlServer: class {
    listen() {}
    close() {}
  },
}));
vi.mock("../../src/platform/database.js", async (original) => {
  const { Database, StorageError } = await original();
  class FailingDatabase extends Database {
    constructor(...args) {
      super(...args);
      this.run("PRAGMA synchronous = OFF");
      this.isOpen = true;
    }

    /** The work is done and then rolled back, as when the commit finds the disk full. */
    transaction(work) {
      return super.transaction(() => {
        work();
        if (this.isOpen && current.simulation.isDiskFull)
          throw new StorageError("the disk is full");
      });
    }
  }
  return { Database: FailingDatabase, StorageError };
});

const SEEDS = Number(process.env.SIMULATIONS ?? 12);
const STEPS = 120;
const LOG = join(FAKE_ROOT, "auth.log");
const LONGEST_WINDOW_MS = 120_000;
const SECRET = { epoch: 0, value: "0123456789abcdef" };
const TOKEN = writeToken({
  name: "a",
  urls: ["wss://127.0.0.1:1"],
  trustsAuthorities: false,
  credential: "x",
  secret: SECRET,
});

/** Each kind of rule, with the event that it makes of a line. */
const KINDS = {
  sources: [{}, ({ address }) => address],
  pairs: [{ key: ["src_ip", "user"] }, ({ address, user }) => `${address} ${user}`],
  networks: [{ prefix: "24" }, ({ address }) => address.replace(/\d+$/, "0/24")],
  root: [{ where: "user = root" }, ({ address, user }) => (user === "root" ? address : undefined)],
  blocking: [{ block: "1m" }, ({ address }) => address],
};

class Simulation {
  disk = new FakeDisk();
  isDiskFull = false;
  readMs = 1;
  lines = [];
  rules = [];
  /** The part of a line that has yet to be written. */
  rest = "";
  completeRounds = 0;

  constructor(seed) {
    this.random = seeded(seed);
    this.data = folderWith();
    this.disk.append(LOG, "");
    this.changeRules();
  }

  /** The fake coordinator's end of a new link. */
  accept(onOpen) {
    if (Date.now() < this.unreachableUntil) throw new Error("there is no answer");

    const socket = new EventEmitter();
    const link = {
      socket,
      send: (message) => setTimeout(() => this.link === link && this.fromMonitor(message), 2),
    };
    const pings = setInterval(() => socket.emit("ping"), 10_000);
    socket.terminate = socket.close = () => {
      if (this.link !== link) return;
      clearInterval(pings);
      this.link = undefined;
      this.round?.leave("a", "its link was lost");
      setTimeout(() => socket.emit("close", 1006), 1);
    };
    this.link = link;
    onOpen(link);
    this.toMonitor({ type: "rules", rules: this.rules.map(toWire) });
  }

  toMonitor(message) {
    const { link } = this;
    const isBinary = message instanceof Uint8Array;
    const bytes = Buffer.from(isBinary ? message : JSON.stringify(message));
    setTimeout(() => link && this.link === link && link.socket.emit("message", bytes, isBinary), 2);
  }

  fromMonitor(message) {
    if (message instanceof Uint8Array) this.round?.receive("a", message);
    else if (message.type === "leave") throw new Error(`the monitor has left: ${message.reason}`);
  }

  start() {
    const sources = [fileSource({ path: LOG, settings: {} })];
    this.daemon = new MonitorDaemon({
      token: TOKEN,
      data: this.data,
      sources,
      log: QUIET,
      report() {},
    });
    this.daemon.ready.catch(() => undefined);
  }

  /** A crash is a stop of which nothing reaches the disk. */
  async stop({ crashes = false } = {}) {
    const wasFull = this.isDiskFull;
    this.isDiskFull ||= crashes;
    this.daemon.stop();
    await this.until(this.daemon.ended);
    this.daemon = undefined;
    this.isDiskFull = wasFull;
    await vi.advanceTimersByTimeAsync(1000);
    expect(this.disk.open.size, "files left open").toBe(0);
  }

  async until(promise) {
    let isSettled = false;
    const settled = promise.finally(() => (isSettled = true));
    settled.catch(() => undefined);
    for (let i = 0; !isSettled && i < 5000; i++) await vi.advanceTimersByTimeAsync(20);
    expect(isSettled, "it hangs").toBe(true);
    return settled;
  }

  finishLine() {
    if (this.rest) this.disk.append(LOG, this.rest);
    this.rest = "";
  }

  writeLines() {
    const { random } = this;
    this.finishLine();
    let text = "";
    for (let count = 1 + random.below(25); count > 0; count--) {
      const address = `198.51.${random.below(20)}.${1 + random.below(4)}`;
      const line = { time: Date.now(), address, user: random.pick(["root", "admin"]) };
      const port = this.lines.push(line);
      text += `${new Date().toISOString()} h sshd[1]: Failed password for ${line.user} from ${address} port ${port} ssh2\n`;
    }
    const cut = text.length - (random.below(3) === 0 ? 1 + random.below(40) : 0);
    this.disk.append(LOG, text.slice(0, cut));
    this.rest = text.slice(cut);
  }

  /** As logrotate does it, by renaming or by copying. Only files that no window needs are deleted. */
  rotate() {
    const { disk } = this;
    this.finishLine();
    for (let n = 200; n >= 1; n--) {
      const file = disk.files.get(`${LOG}.${n}`);
      if (file && file.mtimeMs < Date.now() - LONGEST_WINDOW_MS) disk.files.delete(`${LOG}.${n}`);
      else if (file) disk.rename(`${LOG}.${n}`, `${LOG}.${n + 1}`);
    }
    if (this.random.below(2) === 0) {
      disk.rename(LOG, `${LOG}.1`);
      disk.append(LOG, "");
    } else {
      disk.append(`${LOG}.1`, disk.files.get(LOG).bytes);
      disk.truncate(LOG);
    }
  }

  /** Most rules stay as they are. Some come, go, or get another window or number of hits. */
  changeRules() {
    const { random } = this;
    const written = (name) => ({
      name,
      ...KINDS[name][0],
      threshold: 1,
      window: `${random.pick([20, 60, LONGEST_WINDOW_MS / 1000])}s`,
      min_hits: random.pick([1, 2, 3]),
    });
    const rules = Object.keys(KINDS).flatMap((name) => {
      if (random.below(2) === 0) return this.rules.filter((rule) => rule.name === name);
      return random.below(4) === 0 ? [] : writtenRules.parse([written(name)]);
    });
    this.rules = rules.length > 0 ? rules : writtenRules.parse([written("sources")]);
    this.toMonitor({ type: "rules", rules: this.rules.map(toWire) });
  }

  /** What a rule holds at a time, by plain counting. */
  expected({ name, windowMs, minHits }, time) {
    const hits = new Map();
    for (const line of this.lines.filter((one) => one.time >= time - windowMs)) {
      const event = KINDS[name][1](line);
      if (event) hits.set(event, (hits.get(event) ?? 0) + 1);
    }
    return [...hits.keys()].filter((event) => hits.get(event) >= minHits);
  }

  async checkRound(rule) {
    this.finishLine();
    const transport = {
      isConnected: () => this.link !== undefined,
      send: (_, message) => this.toMonitor(message),
      listen: (_, round) => {
        this.round = round;
        return () => (this.round = undefined);
      },
    };
    const nonce = this.random.bytes(16);
    const spec = { rule, threshold: 1, monitors: ["a"], nonce, secret: SECRET, patienceMs: 10_000 };

    const began = Date.now();
    const { outcome, holdings } = await this.until(new LocalExecutor(transport).execute(spec));
    const found = holdings.flatMap(({ events }) =>
      fieldsOf(events).map((values) => values.join(" ")),
    );

    // Lines expire while the round runs, so the truth lies between that of its start and its end.
    const [atStart, atEnd] = [began, Date.now()].map((time) => this.expected(rule, time));
    expect(
      found.filter((event) => !atStart.includes(event)),
      `false in ${rule.name}`,
    ).toEqual([]);
    if (outcome !== "complete") return outcome;

    expect(
      atEnd.filter((event) => !found.includes(event)),
      `missed in ${rule.name}`,
    ).toEqual([]);
    this.completeRounds++;
    return outcome;
  }

  async step() {
    const { random } = this;
    const choice = random.below(100);
    if (choice < 35) this.writeLines();
    else if (choice < 43) this.rotate();
    else if (choice < 52) this.changeRules();
    else if (choice < 56) this.isDiskFull = !this.isDiskFull && random.below(2) === 0;
    else if (choice < 60) this.readMs = random.pick([1, 1, 300, 1500]);
    else if (choice < 64) {
      this.unreachableUntil = Date.now() + random.below(5000);
      this.link?.socket.terminate();
    } else if (choice < 69 && this.daemon) await this.stop({ crashes: random.below(2) === 0 });
    else if (!this.daemon) this.start();
    else await this.checkRound(random.pick(this.rules));

    await vi.advanceTimersByTimeAsync(random.pick([0, 10, 400, 1100, 3000, 15_000]));
  }

  /** Left in peace, the monitor must come to hold exactly the truth, with the log open once. */
  async settle() {
    Object.assign(this, { isDiskFull: false, readMs: 1 });
    if (!this.daemon) this.start();
    this.writeLines();
    await vi.advanceTimersByTimeAsync(18_000);

    for (const rule of this.rules) expect(await this.checkRound(rule)).toBe("complete");
    expect(this.disk.timesOpen(LOG)).toBe(1);
    await this.stop();
  }
}

test.each(Array.from({ length: SEEDS }, (_, seed) => `${process.env.TEST_SEED ?? 0}/${seed}`))(
  "no line is lost or counted twice (seed %s)",
  async (seed) => {
    const timers = ["Date", "setTimeout", "clearTimeout", "setInterval", "clearInterval"];
    vi.useFakeTimers({ toFake: timers, now: Date.UTC(2026, 2, 3) });
    const simulation = (current.simulation = new Simulation(seed));
    const jitter = vi.spyOn(Math, "random").mockImplementation(seeded(`${seed} jitter`).next);
    try {
      simulation.start();
      for (let step = 0; step < STEPS; step++) await simulation.step();
      await simulation.settle();
      expect(simulation.completeRounds).toBeGreaterThan(3);
    } finally {
      jitter.mockRestore();
      vi.useRealTimers();
    }
  },
);
