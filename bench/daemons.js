// A coordinator and its monitors on loopback, as processes that can be measured. It needs Linux.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { scratchFile } from "./workloads.js";

const BIN = join(import.meta.dirname, "../dist/widespread.cjs");

/** Runs some work with a coordinator that has these rules, and ends all that it started. */
export async function withFleet(rules, work, { countsBytes = false, settings } = {}) {
  const folder = mkdtempSync(scratchFile("fleet-"));
  const children = [];
  const start = (args, env = {}, stdio = "ignore") => {
    const child = spawn(process.execPath, args, { env: { ...process.env, ...env }, stdio });
    children.push([child, once(child, "exit")]);
    return child;
  };

  const relay = countsBytes ? await startRelay() : undefined;
  const config = {
    rules: rules.map((rule) => ({ every: "1d", ...rule })),
    url: relay?.url,
    ...settings,
  };
  writeFileSync(join(folder, "rules.yaml"), JSON.stringify(config));
  let listen;
  async function startCoordinator(data, place, ...more) {
    const files = ["--data", join(folder, data), "--config", join(folder, "rules.yaml")];
    const flags = [...files, "--listen", place, "--http", "127.0.0.1:0", ...more];
    const child = start([BIN, "coordinator", ...flags], {}, ["ignore", "ignore", "pipe"]);
    let ready;
    child.stderr.on("data", (chunk) => (ready ??= /"listen":"(.+?)".*"ready"/.exec(chunk)));
    await until(() => ready);
    listen ??= ready[1];
    return child;
  }

  try {
    const coordinator = await startCoordinator(".", "127.0.0.1:0");
    if (relay) relay.port = Number(listen.split(":")[1]);

    const call = async (method, path, body) => {
      const { url, token } = JSON.parse(readFileSync(join(folder, "api.json"), "utf8"));
      const response = await fetch(`${url}/api/v1${path}`, {
        method,
        body: JSON.stringify(body),
        headers: { authorization: `Bearer ${token}` },
      });
      if (!response.ok) throw new Error(await response.text());
      return response.json();
    };
    const enroll = async (name) => (await call("POST", "/monitors", { name })).token;
    const follow = async (name, path) =>
      start([BIN, "monitor", "--data", join(folder, name), path], {
        WIDESPREAD_JOIN: await enroll(name),
      });
    const round = async (rule) => {
      const result = await call("POST", `/rules/${rule}/rounds`);
      if (result.outcome !== "complete")
        throw new Error(`a round was ${result.outcome}: ${JSON.stringify(result.missing[0])}`);
      return result;
    };
    const caughtUp = () =>
      until(async () => {
        const { items } = await call("GET", "/monitors?limit=10000");
        return items.every(({ health }) =>
          health?.rules.every(({ events, lagging }) => events > 0 && !lagging),
        );
      });
    return await work({
      folder,
      coordinator,
      listen,
      relay,
      start,
      startCoordinator,
      call,
      enroll,
      follow,
      round,
      caughtUp,
    });
  } finally {
    for (const [child] of children) child.kill();
    await Promise.all(children.map(([, exited]) => exited));
    relay?.server.close();
    rmSync(folder, { recursive: true });
  }
}

export async function until(check) {
  for (let tries = 0; !(await check()); tries++) {
    if (tries > 3000) throw new Error("the fleet did not come up");
    await pause(200);
  }
}

/** Passes TCP on, and counts it: TLS, WebSocket and all. */
async function startRelay() {
  const relay = { bytes: 0 };
  relay.server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: "127.0.0.1", port: relay.port, noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from
        .on("data", (chunk) => (relay.bytes += chunk.length))
        .on("error", () => to.destroy())
        .pipe(to);
    }
  });
  await once(relay.server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(relay, { url: `wss://127.0.0.1:${relay.server.address().port}` });
}

/** Resident memory: `VmRSS` now, or `VmHWM` at its peak. */
export function mebibytes({ pid }, field) {
  const [, kibibytes] = new RegExp(`${field}:\\s+(\\d+)`).exec(
    readFileSync(`/proc/${pid}/status`, "utf8"),
  );
  return Math.round(kibibytes / 1024);
}

export function cpuSeconds({ pid }) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, "utf8")
    .split(") ")[1]
    .split(" ")
    .slice(11);
  return (Number(user) + Number(system)) / 100;
}
