// One fleet under an embedded coordinator, and then under four nodes down to one. It needs Linux,
// nats-server, and some 12 GB of memory for the monitors.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { widespreadCount } from "./cluster-crowd.js";
import { cpuSeconds, mebibytes, withFleet } from "./daemons.js";
import { printTable } from "./measure.js";

const PROCESSES = 4;
const RULES = [{ name: "r", threshold: 10 }];

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

function bytesMoved({ pid }) {
  const [, read, written] = /rchar: (\d+)\nwchar: (\d+)/.exec(
    readFileSync(`/proc/${pid}/io`, "utf8"),
  );
  return Number(read) + Number(written);
}

/** What the busiest of some processes spends on a round, by each measure. */
async function measure(fleet, nodes, others, { monitors, events, rounds }) {
  // Nodes even their shares of the monitors out.
  await pause(nodes.length > 1 ? 35_000 : 0);
  await fleet.caughtUp();
  const all = [...nodes, ...others];
  const idle = all.map((one) => mebibytes(one, "VmRSS"));
  // The first round compiles the code.
  let round = await fleet.round("r");
  const before = all.map((one, i) => [bytesMoved(one), cpuSeconds(one), idle[i]]);
  for (let i = 0; i < rounds; i++) round = await fleet.round("r");
  if (round.findings !== widespreadCount(monitors, events))
    throw new Error(`a round found ${round.findings} events`);

  const costs = all.map((one, i) => ({
    bytes: (bytesMoved(one) - before[i][0]) / rounds,
    cpu: (cpuSeconds(one) - before[i][1]) / rounds,
    growth: mebibytes(one, "VmHWM") - before[i][2],
    peak: mebibytes(one, "VmHWM"),
  }));
  const most = (field) => Math.max(...costs.slice(0, nodes.length).map((cost) => cost[field]));
  const busiest = Object.fromEntries(Object.keys(costs[0]).map((field) => [field, most(field)]));
  return { ...busiest, natsCpu: costs[nodes.length]?.cpu, round };
}

function withCrowd(size, counts) {
  return withFleet(
    RULES,
    async (fleet) => {
      const tokens = [];
      for (let i = 0; i < size.monitors; i++) tokens.push([i, await fleet.enroll(`m${i}`)]);
      const crowd = Array.from({ length: PROCESSES }, (_, part) => {
        const file = join(fleet.folder, `tokens-${part}`);
        writeFileSync(
          file,
          JSON.stringify({ ...size, tokens: tokens.filter(([i]) => i % PROCESSES === part) }),
        );
        return fleet.start([join(import.meta.dirname, "cluster-crowd.js"), file]);
      });
      const results = new Map([["embedded", await measure(fleet, [fleet.coordinator], [], size)]]);

      const port = await freePort();
      const nats = spawn(
        "nats-server",
        ["-js", "-a", "127.0.0.1", "-p", port, "-sd", join(fleet.folder, "nats")],
        { stdio: "ignore" },
      );
      const places = [fleet.listen];
      while (places.length < counts[0]) places.push(`127.0.0.1:${await freePort()}`);

      // The monitors are held meanwhile, so that they find all nodes there and spread over them.
      let nodes = [fleet.coordinator];
      async function restart(count) {
        for (const child of crowd) child.kill("SIGSTOP");
        try {
          await Promise.all(nodes.map((node) => node.kill() && once(node, "exit")));
          nodes = [];
          for (const [i, place] of places.slice(0, count).entries())
            nodes.push(
              await fleet.startCoordinator(
                i === 0 ? "." : `node-${i}`,
                place,
                "--nats",
                `127.0.0.1:${port}`,
              ),
            );
        } finally {
          for (const child of crowd) child.kill("SIGCONT");
        }
      }

      try {
        await restart(counts[0]);
        await fleet.caughtUp();
        await pause(3000);
        for (const count of counts) {
          await restart(count);
          results.set(count, await measure(fleet, nodes, [nats], size));
        }
        return results;
      } finally {
        nats.kill("SIGKILL");
        await once(nats, "exit");
      }
    },
    { settings: { patience: "5m" } },
  );
}

async function scaling() {
  const results = await withCrowd({ monitors: 200, events: 500_000, rounds: 1 }, [4, 3, 2, 1]);
  const one = results.get(1);
  const rows = ["embedded", 1, 2, 3, 4].map((nodes) => {
    const own = results.get(nodes);
    const share = (field) =>
      nodes === "embedded" ? "" : ` (${(own[field] / one[field]).toFixed(2)})`;
    return {
      nodes,
      "bytes moved": `${Math.round(own.bytes / 1e6)} MB${share("bytes")}`,
      "CPU time": `${own.cpu.toFixed(1)} s${share("cpu")}`,
      "memory above idle": nodes === "embedded" ? "" : `${own.growth} MiB${share("growth")}`,
      "peak memory": `${own.peak} MiB${share("peak")}`,
      "NATS's CPU time": own.natsCpu === undefined ? "" : `${own.natsCpu.toFixed(1)} s`,
      "wall time": `${Math.round(own.round.durationMs / 1000)} s`,
    };
  });
  const { sightings, shards } = one.round.stats;
  printTable(
    `The busiest node in a round of ${sightings.toLocaleString("en")} sightings, ${shards} shards and ${one.round.findings} findings`,
    rows,
  );
}

/** In the largest fleets, a monitor has only some 210 events in each shard, and messages are the cost. */
async function smallShares() {
  const size = { monitors: 2000, events: 210, rounds: 10 };
  const { bytes, cpu, natsCpu, round } = (await withCrowd(size, [1])).get(1);
  const each = (total) => total / round.stats.sightings;
  printTable("One node, for each sighting, with 2,000 monitors of 210 events", [
    {
      "node's CPU time": `${(1e6 * each(cpu)).toFixed(2)} µs`,
      "NATS's CPU time": `${(1e6 * each(natsCpu)).toFixed(2)} µs`,
      "node's bytes": each(bytes).toFixed(1),
      "protocol's bytes": each(round.stats.bytesUp + round.stats.bytesDown).toFixed(2),
    },
  ]);
}

export async function cluster() {
  await scaling();
  await smallShares();
}
