// A live fleet on loopback: real processes, real TLS.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { BIN, folderWith } from "./cli.js";

/** Waits until a check stops throwing. The limit is only a guard against hangs. */
export const eventually = (check) => vi.waitFor(check, { timeout: 40_000, interval: 40 });

const jsonLines = (text) =>
  text
    .split("\n")
    .slice(0, -1)
    .filter((line) => line.startsWith("{"))
    .map((line) => JSON.parse(line));

/** A command that keeps running. It is killed after the test. */
export function daemon(args, env = {}, prefix = [], bin = BIN) {
  const [program, ...words] = [...prefix, process.execPath, bin, ...args];
  const child = spawn(program, words, { env: { ...process.env, ...env } });
  const exited = once(child, "close").then(([status]) => status);
  const self = {
    child,
    exited,
    stdout: "",
    stderr: "",
    logs: () => jsonLines(self.stderr),
    printed: () => jsonLines(self.stdout),
    logged: (pattern) =>
      eventually(() => {
        const line = self.logs().findLast(({ msg }) => pattern.test(msg));
        if (!line) throw new Error(`${pattern} is not in: ${self.stderr}`);
        return line;
      }),
    kill(signal = "SIGKILL") {
      child.kill(signal);
      return exited;
    },
  };
  child.stdout.on("data", (chunk) => (self.stdout += chunk));
  child.stderr.on("data", (chunk) => (self.stderr += chunk));
  onTestFinished(() => self.kill());
  return self;
}

export const ON_DEMAND = "rules: [{ name: r, threshold: 3, window: 1h, every: 1d }]";

export async function startFleet(config = ON_DEMAND, folder = folderWith(), more = [], bin = BIN) {
  const path = (...names) => join(folder, ...names);
  const data = path("coordinator");
  let places = ["127.0.0.1:0", "127.0.0.1:0"];
  if (config) writeFileSync(path("rules.yaml"), config);

  const fleet = {
    path,
    /** The build that the coordinator, commands and monitors are started from. */
    bin,
    /** A restart keeps the ports. */
    async start(awaited = /^ready$/) {
      const flags = ["--data", data, "--listen", places[0], "--http", places[1]];
      const configFlags = config ? ["--config", path("rules.yaml")] : [];
      fleet.coordinator = daemon(
        ["coordinator", ...flags, ...more, ...configFlags],
        {},
        [],
        fleet.bin,
      );
      const { listen, http } = await fleet.coordinator.logged(awaited);
      places = [listen, new URL(http).host];
      Object.assign(fleet, { listen }, JSON.parse(readFileSync(join(data, "api.json"), "utf8")));
    },
    command: (...args) =>
      new Promise((resolve) => {
        execFile(
          process.execPath,
          [fleet.bin, ...args, "--data", data],
          { maxBuffer: 2 ** 28 },
          (error, stdout, stderr) => resolve({ status: error?.code ?? 0, stdout, stderr }),
        );
      }),
    request: (method, route, body, token = fleet.token) =>
      fetch(`${fleet.url}/api/v1${route}`, {
        method,
        body: body && JSON.stringify(body),
        headers: { authorization: `Bearer ${token}` },
      }),
    async call(method, route, body) {
      const response = await fleet.request(method, route, body);
      if (!response.ok) throw new Error(await response.text());
      return response.json();
    },
    enroll: async (name, more) => (await fleet.call("POST", "/monitors", { name, ...more })).token,
    round: (rule = "r") => fleet.call("POST", `/rules/${rule}/rounds`),
    list: async (route, query = "") =>
      (await fleet.call("GET", `${route}?limit=10000${query}`)).items,
    /** The active findings' holders, by their events' values. */
    found: async () =>
      Object.fromEntries(
        (await fleet.list("/findings")).map(({ event, monitors }) => [
          Object.values(event).join(" "),
          monitors,
        ]),
      ),
    state: async (name) => (await fleet.list("/monitors")).find((monitor) => monitor.name === name),
    connected: (count) =>
      eventually(async () => {
        const { connected } = await fleet.call("GET", "/status");
        if (connected !== count) throw new Error(`${connected} are connected, not ${count}`);
      }),
    monitor: (name, token, ...args) =>
      daemon(
        ["monitor", "--data", path(`${name}-data`), ...args],
        token ? { WIDESPREAD_JOIN: token } : {},
        [],
        fleet.bin,
      ),
    /** Monitors that follow NAME.log, which starts empty. */
    async followers(...names) {
      const monitors = {};
      const { connected } = await fleet.call("GET", "/status");
      for (const name of names) {
        writeFileSync(path(`${name}.log`), "", { flag: "a" });
        monitors[name] = fleet.monitor(name, await fleet.enroll(name), path(`${name}.log`));
      }
      await fleet.connected(connected + names.length);
      return monitors;
    },
    fail: (name, ...addresses) =>
      writeFileSync(path(`${name}.log`), addresses.map((address) => failure(address)).join(""), {
        flag: "a",
      }),
  };
  await fleet.start();
  return fleet;
}

export const failure = (address, time = Date.now()) =>
  `${new Date(time).toISOString()} host sshd[1]: Failed password for root from ${address} port 4000 ssh2\n`;

/** The events that a monitor has printed as found, and not as cleared since. */
export function standing(monitor) {
  const events = new Set();
  for (const { event, status } of monitor.printed())
    events[status === "found" ? "add" : "delete"](Object.values(event).join(" "));
  return [...events].sort();
}

export const QUIET = { info() {}, warn() {}, error() {} };
