// From findings to firewalls.
import { spawn } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { ipset } from "../../src/monitor/enforcement/actions/ipset.js";
import { nftables } from "../../src/monitor/enforcement/actions/nftables.js";
import { BIN, folderWith, needNamespaces, needProgram } from "../support/cli.js";
import { daemon, eventually, failure, startFleet } from "../support/fleet.js";
import { host, network } from "../support/namespaces.js";

const HOUR = 3600_000;

/** It logs each visitor as sshd would a failed login. */
const SERVER = `require("net").createServer((socket) => {
  const line = new Date().toISOString() + " h sshd[1]: Invalid user x from " + socket.remoteAddress + " port 1\\n";
  if (socket.on("error", () => {}).localPort === 22) require("fs").appendFileSync(process.argv[1], line);
  socket.end();
}).listen(22, "0.0.0.0", () => require("net").createServer((socket) => socket.on("error", () => {}).end()).listen(80, "0.0.0.0"))`;

test("a host that probes three monitors is dropped at each, one that probes two is not, and the ban lapses", async (context) => {
  needNamespaces(context);
  needProgram(context, "nft");
  const monitors = [1, 2, 3];
  const hosts = network(...monitors, 10, 66, 77);
  const folder = folderWith({
    rules: "rules: [{ name: r, threshold: 3, window: 1h, every: 1d, block: 8s }]",
    actions: "actions: { nftables: true }",
  });
  const path = (name) => join(folder, String(name));
  const admin = (...words) =>
    hosts[10].must([process.execPath, BIN, ...words, "--data", path("c")]);
  const reaches = (from, to, port) =>
    hosts[from].attempt(["timeout", "0.5", "bash", "-c", `: </dev/tcp/198.51.100.${to}/${port}`])
      .status === 0;

  await daemon(
    [
      "coordinator",
      "--data",
      path("c"),
      "--config",
      path("rules"),
      "--listen",
      "198.51.100.10:7373",
    ],
    {},
    hosts[10].prefix,
  ).logged(/^ready/);
  const running = monitors.map((n) => {
    const server = spawn("ip", [
      ...hosts[n].prefix.slice(1),
      process.execPath,
      "-e",
      SERVER,
      path(`${n}.log`),
    ]);
    onTestFinished(() => void server.kill());
    return daemon(
      ["monitor", "--data", path(n), "--config", path("actions"), path(`${n}.log`)],
      { WIDESPREAD_JOIN: admin("enroll", `m${n}`) },
      hosts[n].prefix,
    );
  });
  for (const monitor of running) await monitor.logged(/^connected/);

  // The coordinator's own host looks like an attacker too.
  for (const [from, targets] of [
    [66, monitors],
    [77, [1, 2]],
    [10, monitors],
  ]) {
    for (const to of targets) await eventually(() => expect(reaches(from, to, 22)).toBe(true));
  }
  await eventually(() => expect(admin("round", "r")).toContain("saw 2 events"));
  for (const n of monitors)
    await eventually(() => expect(hosts[n].must("nft list ruleset")).toContain("198.51.100.66"));
  expect([66, 77, 10].map((from) => monitors.map((to) => reaches(from, to, 80)))).toEqual([
    [false, false, false],
    [true, true, true],
    [true, true, true],
  ]);
  expect(admin("findings", "--output", "jsonl")).toMatch(/100\.10".*"notBlocked":"in the fleet"/);

  // The kernel ends a ban even if its monitor is gone.
  await running[0].kill();
  for (const to of monitors) await eventually(() => expect(reaches(66, to, 80)).toBe(true));
});

const many = Array.from({ length: 70_000 }, (_, i) => ({
  target: `11.${i >> 15}.${(i >> 7) & 255}.${(2 * i) & 255}`,
  until: HOUR,
}));
const MIXED = [
  { target: "192.0.2.0/24", until: HOUR },
  { target: "192.0.2.25", until: 4 * HOUR },
  { target: "192.0.2.255", until: 4 * HOUR },
  { target: "192.0.2.26", until: 60_000 },
  { target: "2001:db8::/48", until: 400 * 24 * HOUR },
  { target: "203.0.113.1", until: 400 },
  { target: "203.0.113.2", until: -1000 },
];

test("nftables takes nested bans and 70,000 at once, and keeps the old ones if a load fails", (context) => {
  needNamespaces(context);
  needProgram(context, "nft");
  const { must, attempt } = host();
  const script = (bans) => nftables("widespread").render(bans, 0);

  expect(script(MIXED)).toContain("203.0.113.1 timeout 0d1s");
  for (let times = 0; times < 2; times++) must("nft -f -", script(MIXED));
  const elements = [...must("nft list ruleset").matchAll(/((?:192|2001)\S+) timeout (\w+)/g)].map(
    ([, range, timeout]) => `${range} ${timeout}`,
  );
  expect(elements).toEqual([
    "192.0.2.0-192.0.2.24 1h",
    "192.0.2.25 4h",
    "192.0.2.26-192.0.2.254 1h",
    "192.0.2.255 4h",
    "2001:db8::/48 400d",
  ]);
  expect(script(MIXED)).not.toContain("203.0.113.2");

  must("nft -f -", script(many));
  expect(
    attempt(["nft", "-f", "-"], `${script([])}add element inet widespread missing { 192.0.2.1 }\n`)
      .status,
  ).toBe(1);
  expect(must("nft list ruleset").match(/ timeout 1h/g)).toHaveLength(70_000);
});

test("so does an ipset", (context) => {
  needNamespaces(context);
  needProgram(context, "ipset");
  const { must } = host();
  const load = (bans) => must("ipset -exist restore", ipset("widespread").render(bans, 0));

  load(MIXED);
  expect(must("ipset save")).toMatch(/192\.0\.2\.25 timeout 14[34]\d\d/);
  expect(must("ipset save")).toMatch(/widespread6 2001:db8::\/48 timeout 2147/);
  expect(ipset("widespread").render(MIXED, 0)).not.toMatch(/^add .* timeout (0|-)/m);
  load(many);
  expect(must("ipset save").match(/^add /gm)).toHaveLength(70_000);
});

/** One monitor whose bans go to a file, and more. */
async function blockingFleet(rule, { more = "", top = "" } = {}) {
  const fleet = await startFleet(`${top}\nrules: [{ name: r, threshold: 1, every: 1d, ${rule} }]`);
  mkdirSync(fleet.path("out"));
  const actions = `[{ file: ${fleet.path("out/bans")} }, ${more.replaceAll("@", fleet.path())}]`;
  writeFileSync(
    fleet.path("m.yaml"),
    `files: ${fleet.path("*.log")}\nallow: 203.0.113.99\nactions: ${actions}`,
  );
  const token = await fleet.enroll("a");
  const start = async () => {
    const monitor = fleet.monitor("a", token, "--config", fleet.path("m.yaml"));
    await monitor.logged(/bans are in force/);
    await fleet.connected(1);
    return monitor;
  };
  const holds = (text, name = "out/bans") =>
    eventually(() => expect(readFileSync(fleet.path(name), "utf8")).toBe(text));
  return { fleet, start, holds, monitor: await start() };
}

test("a file, a command and the blocklist follow the bans, through an unban and restarts", async () => {
  const more = '{ command: [tee, "@/piped; x"] }, { file: "@/dry", dry_run: true }';
  const { fleet, monitor, start, holds } = await blockingFleet("block: 1h", {
    more,
    top: "allow: 203.0.113.48/28",
  });
  const { key } = await fleet.call("POST", "/keys", { name: "firewall" });
  const blocklist = async () => (await fetch(`${fleet.url}/api/v1/blocklist?key=${key}`)).text();

  fleet.fail("a", "203.0.113.1", "203.0.113.2", "203.0.113.50", "203.0.113.99", "10.0.0.24");
  expect(await fleet.round()).toMatchObject({ findings: 5 });
  await holds("203.0.113.1\n203.0.113.2\n");
  await holds("203.0.113.1\n203.0.113.2\n", "piped; x");
  await eventually(() =>
    expect(monitor.logs()).toContainEqual(
      expect.objectContaining({ msg: expect.stringContaining("dry run"), bans: 2 }),
    ),
  );
  expect(existsSync(fleet.path("dry"))).toBe(false);
  expect(await blocklist()).toBe("203.0.113.1\n203.0.113.2\n203.0.113.99\n");

  expect((await fleet.command("unban", "203.0.113.1")).status).toBe(0);
  expect((await fleet.command("unban", "nobody")).status).toBe(2);
  await holds("203.0.113.2\n");
  await Promise.all([monitor.kill("SIGTERM"), fleet.coordinator.kill()]);
  rmSync(fleet.path("out/bans"));
  await fleet.start();
  await start();
  await holds("203.0.113.2\n");

  fleet.fail("a", "203.0.113.1", "203.0.113.3");
  await fleet.round();
  await holds("203.0.113.2\n203.0.113.3\n");
  expect(await blocklist()).toBe("203.0.113.2\n203.0.113.3\n203.0.113.99\n");

  // An action that fails shows in the monitor's health, and is tried again.
  rmSync(fleet.path("out"), { recursive: true });
  writeFileSync(fleet.path("rules.yaml"), "rules: [{ name: r, threshold: 1, every: 1d }]");
  await fleet.call("POST", "/reload");
  expect(await blocklist()).toBe("");
  await eventually(async () =>
    expect((await fleet.state("a")).health.problems.join()).toContain("has failed"),
  );
  mkdirSync(fleet.path("out"));
  await holds("");
});

test.each([
  ["block: 1h", [1, 8, 9]],
  ['block: 1h, where: "src_ip in (203.0.113.0/24) or action = accepted"', [1, 4, 8, 9]],
  ["block: { for: 1h, any_evidence: true }", [1, 3, 4, 5, 6, 7, 8, 9]],
])("%s blocks on the right evidence", async (rule, numbers) => {
  const { fleet, holds } = await blockingFleet(rule);
  const packet = `${new Date().toISOString()} h kernel: [UFW BLOCK] IN=eth0 OUT= SRC=203.0.113.3 DST=10.0.0.1 PROTO=TCP SPT=1 DPT=22\n`;
  writeFileSync(
    fleet.path("syslog.log"),
    failure("203.0.113.1") + failure("203.0.113.2").replace("Failed", "Accepted") + packet,
  );
  writeFileSync(
    fleet.path("access.log"),
    '203.0.113.4 - - [01/Jan/2999:00:00:00 +0000] "GET / HTTP/1.1" 404 0\n',
  );
  const logged = (text) => `${new Date().toISOString()} h ${text}\n`;
  const weak = [
    "sshd[1]: Connection closed by 203.0.113.6 port 1 [preauth]",
    "fail2ban.filter[1]: INFO [portscan] Found 203.0.113.7",
  ];
  const strong = [
    "sshd[1]: Connection closed by authenticating user root 203.0.113.8 port 1 [preauth]",
    "fail2ban.filter[1]: INFO [postfix] Found 203.0.113.9",
  ];
  writeFileSync(fleet.path("more.log"), [...weak, ...strong].map(logged).join(""));
  writeFileSync(fleet.path("list.log"), "203.0.113.5\n");
  await fleet.round();
  await holds(numbers.map((n) => `203.0.113.${n}\n`).join(""));
});

test("a blind finding is blocked only in its second round", async () => {
  const { fleet, holds } = await blockingFleet("exact: false, block: { for: 1h, blind: true }");
  for (const address of ["203.0.113.1", "203.0.113.2"]) {
    fleet.fail("a", address);
    await fleet.round();
  }
  await holds("203.0.113.1\n");
});

test("a rule that shares has an address blocked where it has not been yet", async () => {
  const { fleet, holds } = await blockingFleet("block: { for: 1h, share: true }");
  const elsewhere = join(
    folderWith({ log: failure("203.0.113.1") + failure("203.0.113.99") }),
    "log",
  );
  fleet.monitor("b", await fleet.enroll("b"), elsewhere);
  await fleet.connected(2);
  await fleet.round();
  await holds("203.0.113.1\n");
});

test("a slow command holds up no other action, and a revoked monitor empties its file", async () => {
  const { fleet, monitor, holds } = await blockingFleet("block: 1h", {
    more: '{ command: [sleep, "600"] }, { file: "@/second" }',
  });
  fleet.fail("a", "203.0.113.1");
  await fleet.round();
  await holds("203.0.113.1\n", "second");

  await fleet.call("DELETE", "/monitors/a");
  expect(await monitor.exited).toBe(1);
  await holds("");
});

test("a longer ban does not bring back one that has ended", async () => {
  const { fleet, holds } = await blockingFleet("block: 2s");
  fleet.fail("a", "203.0.113.1");
  await fleet.round();
  await holds("203.0.113.1\n");
  await holds("");

  writeFileSync(
    fleet.path("rules.yaml"),
    "rules: [{ name: r, threshold: 1, every: 1d, block: 4h }]",
  );
  await fleet.call("POST", "/reload");
  expect(await (await fleet.request("GET", "/blocklist")).text()).toBe("");
});
