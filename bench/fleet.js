// The daemons at work, over TLS on loopback.
import { readFileSync, readdirSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { MONITORS, widespreadCount } from "./crowd.js";
import { cpuSeconds, mebibytes, withFleet } from "./daemons.js";
import { printTable } from "./measure.js";
import { addresses, workload } from "./workloads.js";

const PROCESSES = 2;
const IDLE_SECONDS = 30;

function checkFound({ findings }, expected) {
  if (findings !== expected) throw new Error(`a round found ${findings} events, not ${expected}`);
}

/** The peer is the same fleet sending its raw events. */
async function crowd(threshold, scheme) {
  return withFleet([{ name: "r", threshold, scheme }], async (fleet) => {
    const tokens = [];
    for (let i = 0; i < MONITORS; i++) tokens.push([i, await fleet.enroll(`m${i}`)]);
    for (let part = 0; part < PROCESSES; part++) {
      const file = join(fleet.folder, `tokens-${part}`);
      writeFileSync(file, JSON.stringify(tokens.filter(([i]) => i % PROCESSES === part)));
      fleet.start([join(import.meta.dirname, "crowd.js"), file]);
    }
    await fleet.caughtUp();

    let slowestAnswer = 0;
    let round;
    const running = fleet.round("r").then((result) => (round = result));
    while (!round) {
      const asked = performance.now();
      await fleet.call("GET", "/findings?limit=1");
      slowestAnswer = Math.max(slowestAnswer, performance.now() - asked);
      await Promise.race([running, pause(50)]);
    }
    checkFound(round, widespreadCount(threshold));
    const second = await fleet.round("r");
    return {
      w: threshold,
      scheme,
      findings: round.findings,
      "first round": `${(round.durationMs / 1000).toFixed(1)} s`,
      second: `${(second.durationMs / 1000).toFixed(1)} s`,
      traffic: `${((round.stats.bytesUp + round.stats.bytesDown) / 1e6).toFixed(1)} MB`,
      coordinator: `${mebibytes(fleet.coordinator, "VmHWM")} MiB`,
      "slowest API answer": `${(slowestAnswer / 1000).toFixed(2)} s`,
    };
  });
}

async function socketBytes() {
  const folder = workload();
  const rule = { key: ["line"], threshold: 3, window: "100d" };
  const rules = [
    { name: "exact", ...rule },
    { name: "blind", ...rule, exact: false, fp: 0.03 },
  ];
  const measure = async (fleet) => {
    for (const name of readdirSync(folder)) {
      utimesSync(join(folder, name), new Date(), new Date());
      await fleet.follow(name, join(folder, name));
    }
    await fleet.caughtUp();

    const rows = [];
    for (const { name } of rules) {
      const before = fleet.relay.bytes;
      const round = await fleet.round(name);
      if (name === "exact")
        checkFound(round, readFileSync(`${folder}.expected`, "utf8").trim().split("\n").length);
      const [socket, protocol] = [
        fleet.relay.bytes - before,
        round.stats.bytesUp + round.stats.bytesDown,
      ];
      rows.push({
        round: name,
        "protocol's bytes": protocol,
        "at the socket": socket,
        ratio: (socket / protocol).toFixed(3),
      });
    }
    return rows;
  };
  printTable(
    "The reference workload on ten monitors",
    await withFleet(rules, measure, { countsBytes: true }),
  );
}

async function oneMonitor() {
  const row = await withFleet([{ name: "r", threshold: 2 }], async (fleet) => {
    const bare = fleet.start(["-e", "setInterval(() => {}, 1000)"]);
    writeFileSync(join(fleet.folder, "large.txt"), `${addresses(1e6).join("\n")}\n`);
    writeFileSync(join(fleet.folder, "small.txt"), `${addresses(1000).join("\n")}\n`);
    const monitor = await fleet.follow("large", join(fleet.folder, "large.txt"));
    await fleet.follow("small", join(fleet.folder, "small.txt"));
    await fleet.caughtUp();
    for (let i = 0; i < 20; i++) checkFound(await fleet.round("r"), 1000);

    await pause(2000);
    const before = cpuSeconds(monitor);
    await pause(1000 * IDLE_SECONDS);
    return {
      "peak memory": `${mebibytes(monitor, "VmHWM")} MiB`,
      "bare Node.js": `${mebibytes(bare, "VmHWM")} MiB`,
      "of a core when idle": `${((100 * (cpuSeconds(monitor) - before)) / IDLE_SECONDS).toFixed(2)}%`,
    };
  });
  printTable("A monitor with a million addresses, through 20 rounds", [row]);
}

async function manyRounds() {
  const rows = await withFleet([{ name: "r", threshold: 3 }], async (fleet) => {
    const monitors = [];
    for (let i = 0; i < 3; i++) {
      writeFileSync(join(fleet.folder, `${i}.txt`), `${addresses(10_000, 4900 * i).join("\n")}\n`);
      monitors.push(await fleet.follow(`m${i}`, join(fleet.folder, `${i}.txt`)));
    }
    await fleet.caughtUp();

    const rows = [];
    for (let rounds = 1; rounds <= 3000; rounds++) {
      checkFound(await fleet.round("r"), 200);
      if (rounds % 1000 > 0) continue;
      const [coordinator, monitor] = [fleet.coordinator, monitors[0]].map(
        (child) => `${mebibytes(child, "VmHWM")} MiB`,
      );
      rows.push({ rounds, coordinator, monitor });
    }
    return rows;
  });
  printTable("Peak memory so far, with three monitors of 10,000 events", rows);
}

export async function fleet() {
  const rows = [];
  for (const threshold of [10, 3]) {
    for (const scheme of ["sieve", "raw"]) rows.push(await crowd(threshold, scheme));
  }
  printTable("1,000 monitors with 10,000 events each", rows);
  await socketBytes();
  await oneMonitor();
  await manyRounds();
}
