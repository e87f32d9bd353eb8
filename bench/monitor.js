// What rules cost a monitor, and how the costs of blocking and following grow.
import {
  appendFileSync,
  closeSync,
  mkdirSync,
  openSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { cpuSeconds, mebibytes, until, withFleet } from "./daemons.js";
import { printTable } from "./measure.js";
import { addresses, scratchFile } from "./workloads.js";

const LOG_BYTES = 400e6;
const SOURCES = addresses(100_000);
const USERS = ["root", "admin", "test", "oracle", "git", "ubuntu", "pi"];

/** The first rule of each set is the one that runs alone. */
const RULES = {
  sshd: [
    {},
    { block: "1h" },
    { key: ["user"] },
    { key: ["src_ip", "user"] },
    { prefix: "24,48" },
    { where: "user = root" },
    { where: "action = fail", window: "1d" },
    { where: "src_port < 20000 and user in (admin, test)" },
  ],
  access: [
    {},
    { where: "status = 401", block: "1h" },
    { key: ["path"], where: "status = 404" },
    { key: ["src_ip", "method"] },
    { prefix: "24,48" },
    { where: "status >= 500" },
    { where: "method = POST", window: "1d" },
    { where: "path ~ wp-" },
  ],
};

/** Line i of a log. As in a real one, an address comes back a few times in a row. */
const LINES = {
  sshd(i, time) {
    const from = `from ${SOURCES[(i >> 3) % SOURCES.length]} port ${1024 + (i % 60_000)}`;
    const messages = [
      `sshd[${i % 65_536}]: Failed password for ${USERS[i % 7]} ${from} ssh2`,
      `CRON[${i % 65_536}]: pam_unix(cron:session): session opened for user root by (uid=0)`,
      `sshd[${i % 65_536}]: Invalid user ${USERS[i % 7]} ${from}`,
      `sshd[${i % 65_536}]: pam_unix(sshd:auth): check pass; user unknown`,
    ];
    return `${time.toISOString()} web1 ${messages[i % 4]}\n`;
  },
  access(i, time) {
    const [, day, month, year, clock] = time.toUTCString().split(" ");
    const path = ["/", "/wp-login.php", `/item/${i % 5000}`][i % 3];
    const request = `"${i % 5 ? "GET" : "POST"} ${path} HTTP/1.1" ${[200, 200, 404, 401, 200, 503, 200][i % 7]}`;
    const agent = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/120.0 Safari/537.36";
    return `${SOURCES[(i >> 3) % SOURCES.length]} - - [${day}/${month}/${year}:${clock} +0000] ${request} 512 "-" "${agent}"\n`;
  },
};

const rulesOf = (format, count) =>
  RULES[format].slice(0, count).map((rule, i) => ({ name: `r${i}`, ...rule }));

/** The lines are stamped over the last half hour, so all are within every window. */
function writeLog(path, format) {
  const file = openSync(path, "w");
  const start = Date.now() - 1800_000;
  let lines = 0;
  for (let bytes = 0; bytes < LOG_BYTES;) {
    const time = new Date(start + (1800_000 * bytes) / LOG_BYTES);
    const text = Array.from({ length: 100 }, () => LINES[format](lines++, time)).join("");
    appendFileSync(file, text);
    bytes += text.length;
  }
  closeSync(file);
  return lines;
}

async function untilRead(fleet, lines) {
  await until(async () => {
    const [{ health }] = (await fleet.call("GET", "/monitors")).items;
    return health?.rules.every((rule) => rule.lines >= lines && !rule.lagging);
  });
}

async function catchingUp(format) {
  const path = scratchFile(`catch-up-${format}.log`);
  const lines = writeLog(path, format);
  const seconds = [];
  for (const count of [1, 8]) {
    const cpu = await withFleet(rulesOf(format, count), async (fleet) => {
      const monitor = await fleet.follow("a", path);
      await untilRead(fleet, lines);
      return cpuSeconds(monitor);
    });
    seconds.push(cpu);
  }
  rmSync(path);

  const [one, eight] = seconds.map((value) => `${value.toFixed(1)} s`);
  return {
    log: format,
    lines,
    "one rule": one,
    eight,
    ratio: (seconds[1] / seconds[0]).toFixed(2),
  };
}

async function ordinaryMonitor() {
  const rules = rulesOf("sshd", 8).map((rule) => ({ ...rule, every: "1m" }));
  return withFleet(rules, async (fleet) => {
    const path = join(fleet.folder, "auth.log");
    writeFileSync(path, "");
    const bare = fleet.start(["-e", "setInterval(() => {}, 1000)"]);
    const monitor = await fleet.follow("a", path);
    for (const name of ["b", "c"]) await fleet.follow(name, path);

    const lines = 20 * Number(process.env.BENCH_SECONDS ?? 300);
    for (let i = 0; i < lines; i++) {
      appendFileSync(path, LINES.sshd(i, new Date()));
      await pause(50);
    }
    await untilRead(fleet, lines);

    const [now, peak, node] = [
      [monitor, "VmRSS"],
      [monitor, "VmHWM"],
      [bare, "VmHWM"],
    ].map((args) => mebibytes(...args));
    return {
      "at the end": `${now} MiB`,
      peak: `${peak} MiB`,
      "bare Node.js": `${node} MiB`,
      "peak / bare": (peak / node).toFixed(2),
    };
  });
}

/** The CPU time in which a monitor reads so many files for the first time. */
async function followedFiles(count) {
  return withFleet([{ name: "r" }], async (fleet) => {
    const logs = join(fleet.folder, "logs");
    mkdirSync(logs);
    const monitor = await fleet.follow("a", logs);
    await untilRead(fleet, 0);

    monitor.kill("SIGSTOP");
    for (let file = 0; file < count; file++) {
      const lines = Array.from({ length: 20 }, (_, i) => LINES.sshd(20 * file + i, new Date()));
      mkdirSync(join(logs, `site${file}`));
      writeFileSync(join(logs, `site${file}`, "auth.log"), lines.join(""));
    }
    const before = cpuSeconds(monitor);
    monitor.kill("SIGCONT");

    await fleet.round("r").catch(() => undefined);
    await untilRead(fleet, 20 * count);
    return cpuSeconds(monitor) - before;
  });
}

/** Runs some work with a fleet in which one monitor has got so many addresses banned everywhere. */
function withBans(count, work) {
  const block = { for: "1h", share: true, any_evidence: true };
  return withFleet([{ name: "r", threshold: 1, block }], async (fleet) => {
    const targets = Array.from(
      { length: count },
      (_, i) => `11.${i >> 16}.${(i >> 8) & 255}.${i & 255}`,
    );
    writeFileSync(join(fleet.folder, "list"), `${targets.join("\n")}\n`);
    await fleet.follow("finder", join(fleet.folder, "list"));
    await fleet.caughtUp();
    await fleet.round("r");
    return work(fleet, targets);
  });
}

/** The CPU time in which a monitor that is just connecting takes, stores and applies shared bans. */
function sharedBans(count) {
  return withBans(count, async (fleet, targets) => {
    const [config, list] = ["monitor.yaml", "bans"].map((name) => join(fleet.folder, name));
    writeFileSync(
      config,
      JSON.stringify({ files: join(fleet.folder, "none"), actions: { file: list } }),
    );
    const monitor = await fleet.follow("blocker", `--config=${config}`);

    const bytes = targets.join("\n").length + 1;
    await until(() => statSync(list, { throwIfNoEntry: false })?.size === bytes);
    return cpuSeconds(monitor);
  });
}

/** The coordinator's CPU time for a bouncer that asks about one address in ten of the banned. */
function bouncerLookUps(count) {
  return withBans(count, async (fleet, targets) => {
    const { key } = await fleet.call("POST", "/keys", { name: "bouncer" });
    const { url } = JSON.parse(readFileSync(join(fleet.folder, "api.json"), "utf8"));
    const before = cpuSeconds(fleet.coordinator);
    for (let i = 0; i < count; i += 10) {
      const response = await fetch(`${url}/v1/decisions?ip=${targets[i]}`, {
        headers: { "x-api-key": key },
      });
      const [{ value }] = await response.json();
      if (value !== targets[i]) throw new Error(`the ban of ${targets[i]} was not found`);
    }
    return cpuSeconds(fleet.coordinator) - before;
  });
}

export async function rules() {
  printTable("CPU time to catch up on a log of 400 MB", [
    await catchingUp("sshd"),
    await catchingUp("access"),
  ]);
}

export async function memory() {
  printTable("A monitor with eight rules and 20 lines a second", [await ordinaryMonitor()]);
}

export async function scaling() {
  const rows = [];
  for (const [what, measure, count] of [
    ["followed files", followedFiles, 400],
    ["shared bans", sharedBans, 30_000],
    ["bans, and a look-up for each ten", bouncerLookUps, 20_000],
  ]) {
    const [small, large] = [await measure(count), await measure(10 * count)];
    rows.push({
      what,
      sizes: `${count} and ${10 * count}`,
      "CPU time": `${small.toFixed(2)} and ${large.toFixed(2)} s`,
      ratio: (large / small).toFixed(1),
    });
  }
  printTable("Ten times the size", rows);
}
