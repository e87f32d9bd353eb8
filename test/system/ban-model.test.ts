// Three monitors and a coordinator run in this process, on real sockets and stores and a fake clock.
// After each random step, every list of bans must come to equal the naive model's.
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { MonitorClient } from "../../src/monitor/control/local-commands.js";
import { MonitorDaemon } from "../../src/monitor/daemon.js";
import { writtenAction } from "../../src/monitor/enforcement/actions/index.js";
import { fileSource } from "../../src/monitor/sources/files.js";
import {
  BAN_MS,
  BY_HAND_MS,
  BanModel,
  STEP_MS,
  TRUST_MS,
  WINDOW_MS,
} from "../support/ban-model.js";
import { folderWith } from "../support/cli.js";
import { openCoordinator } from "../support/coordinator.js";
import { numbered, seeded } from "../support/random.js";

const SEEDS = Number(process.env.SIMULATIONS ?? 2);
const STEPS = 50;
const MONITORS = ["a", "b", "c"];
const ADDRESSES = numbered("203.0.113.", 5).slice(1);

/** More failures than this would look like guessing, which the tests of logins cover. */
const LINES_MAX = 9;

const minutes = (ms) => `${ms / 60_000}m`;
const ignore = () => undefined;

async function openMonitor(coordinator, name) {
  const folder = folderWith();
  const [path, listPath, data] = ["auth.log", "bans", "data"].map((one) => `${folder}/${one}`);
  const token = await coordinator.enroll(name);
  writeFileSync(path, "");

  let daemon;
  const monitor = {
    async start() {
      daemon = new MonitorDaemon({
        ...{ token, data, report: ignore, log: { info: ignore, warn: ignore, error: ignore } },
        sources: [fileSource({ path, settings: {} })],
        actions: [writtenAction.parse({ file: listPath })],
      });
      await daemon.ready;
    },
    stop() {
      daemon.stop();
      return daemon.ended;
    },
    log({ isLogin, user, address }) {
      const message = `${isLogin ? "Accepted" : "Failed"} password for ${user} from ${address}`;
      appendFileSync(path, `${new Date().toISOString()} ${name} sshd[1]: ${message} port 5 ssh2\n`);
    },
    unban: (range) => new MonitorClient(data).unban({ range, for: minutes(BY_HAND_MS), by: "ann" }),
    list: () => readFileSync(listPath, "utf8").split("\n").slice(0, -1),
  };
  await monitor.start();
  onTestFinished(monitor.stop);
  return monitor;
}

/** Returns a function that polls as a bouncer does, and gives the targets that it then blocks. */
async function openBouncer(coordinator) {
  const { key } = await coordinator.call("POST", "/keys", { name: "bouncer" });
  const blocked = new Set();
  return async () => {
    const headers = { "x-api-key": key };
    const reply = await (await fetch(`${coordinator.url}/v1/decisions/stream`, { headers })).json();
    for (const { value } of reply.deleted ?? []) blocked.delete(value);
    for (const { value } of reply.new ?? []) blocked.add(value);
    return [...blocked].sort();
  };
}

test.each(
  Array.from({ length: SEEDS }, (_, i) => [`${process.env.TEST_SEED ?? 0}/${i}`, i % 2 > 0]),
)(
  "monitors, blocklist and bouncer agree with a naive model (seed %s, shared: %s)",
  async (seed, isShared) => {
    vi.useFakeTimers({ shouldAdvanceTime: true });
    onTestFinished(() => vi.useRealTimers());
    const random = seeded(seed);
    const model = new BanModel({ monitors: MONITORS, addresses: ADDRESSES, isShared });

    const block = { for: minutes(BAN_MS), trust_logins: minutes(TRUST_MS), share: isShared };
    const rule = { name: "r", threshold: 2, window: minutes(WINDOW_MS), every: "1h", block };
    const coordinator = await openCoordinator({ rules: [rule] });
    const pollBouncer = await openBouncer(coordinator);
    const monitors = {};
    for (const name of MONITORS) monitors[name] = await openMonitor(coordinator, name);

    const log = (line) => {
      if (model.linesOf(line.monitor, line.address).length >= LINES_MAX) return;
      monitors[line.monitor].log(line);
      model.log(line);
    };
    const failAt = (user) => (_, address) => {
      for (const monitor of MONITORS) if (random.next() < 0.6) log({ monitor, address, user });
    };
    const actions = {
      guess: failAt("root"),
      mistype: failAt("ann"),
      logIn: (monitor, address) => log({ monitor, address, user: "ann", isLogin: true }),
      async ban(_, address) {
        await coordinator.ban(address, { for: minutes(BY_HAND_MS) });
        model.ban(address);
      },
      async unban(_, address) {
        await coordinator.unban(address, { for: minutes(BY_HAND_MS) });
        model.unban(address);
      },
      async unbanAtMonitor(monitor, address) {
        await monitors[monitor].unban(address);
        model.unbanAt(monitor, address);
      },
      restartMonitor: (monitor) => monitors[monitor].stop().then(monitors[monitor].start),
      restartCoordinator: () => coordinator.restart(),
      jumpAhead: () => vi.setSystemTime(Date.now() + STEP_MS),
      jumpBack() {
        if (model.wouldRevive) return;
        vi.setSystemTime(Date.now() - STEP_MS);
        model.afterStepBack();
      },
    };
    const choices = [
      ...Object.keys(actions),
      "mistype",
      "mistype",
      "logIn",
      "jumpAhead",
      "jumpAhead",
    ];

    const history = [];
    const sizes = new Set();
    while (history.length < STEPS) {
      const step = [random.pick(choices), random.pick(MONITORS), random.pick(ADDRESSES)];
      history.push(step.join(" "));
      await actions[step[0]](step[1], step[2]);
      model.round();

      const feed = model.feed();
      const expected = { feed, bouncer: feed, lists: MONITORS.map((name) => model.listOf(name)) };
      const check = async () => {
        await vi.advanceTimersByTimeAsync(1000);
        const { outcome } = await coordinator.call("POST", "/rules/r/rounds");
        expect(outcome).toBe("complete");

        await vi.advanceTimersByTimeAsync(1000);
        const lists = MONITORS.map((name) => monitors[name].list());
        const actual = { feed: await coordinator.blocklist(), bouncer: await pollBouncer(), lists };
        expect(actual, history.join("\n")).toEqual(expected);
      };
      await vi.waitFor(check, { timeout: 10_000 });
      sizes.add(feed.length);
    }
    expect(sizes.size).toBeGreaterThan(1);
  },
);
