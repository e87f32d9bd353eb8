// A monitor's sources other than files, and what a coordinator offers to other programs.
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { mkdirSync, readdirSync, readlinkSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { startMonitor } from "../../dist/monitor/index.js";
import { IPV4, pcap } from "../support/captures.js";
import { needProgram, run } from "../support/cli.js";
import { QUIET, eventually, failure, startFleet } from "../support/fleet.js";

const ANYTHING = "rules: [{ name: r, threshold: 1, window: 10000d, every: 1d }]";

const finds = (fleet, events, rule) =>
  eventually(async () => {
    await fleet.round(rule);
    expect(Object.keys(await fleet.found()).sort()).toEqual(events);
  });

async function configured(fleet, config, token) {
  writeFileSync(fleet.path("monitor.yaml"), config);
  return fleet.monitor("a", token, "--config", fleet.path("monitor.yaml"));
}

test("standard input is read as it comes, as text or as a capture, and for a later rule too", async () => {
  const fleet = await startFleet(ANYTHING);
  const [text, capture] = await Promise.all(
    ["a", "b"].map(async (name) => fleet.monitor(name, await fleet.enroll(name), "-")),
  );
  text.child.stdin.write(`user,src_ip\n${"root,198.51.100.1\n".repeat(5000)}root,198.51.100.2`);
  capture.child.stdin.write(pcap([IPV4], { linkType: 101 }));
  await finds(fleet, ["192.0.2.1", "198.51.100.1"]);

  writeFileSync(
    fleet.path("rules.yaml"),
    "rules: [{ name: users, key: [user, src_ip], threshold: 1, every: 1d }]",
  );
  await fleet.call("POST", "/reload");
  expect(await fleet.round("users")).toMatchObject({ incomplete: ["a", "b"] });
  text.child.stdin.end("3\nann,198.51.100.4");
  await finds(fleet, ["ann 198.51.100.4", "root 198.51.100.23"], "users");
  expect(await Promise.all([text, capture].map((monitor) => monitor.kill("SIGTERM")))).toEqual([
    0, 0,
  ]);
});

test("syslog comes over UDP and TCP, from listed senders only", async () => {
  const fleet = await startFleet(ANYTHING.replace("10000d", "1h"));
  const monitor = await configured(
    fleet,
    "syslog: { listen: 127.0.0.1:0, from: 127.0.0.0/31 }",
    await fleet.enroll("a"),
  );
  const port = Number((await monitor.logged(/listening for syslog/)).syslog.split(":")[1]);
  // The sender's clock is years off.
  const message = (n) => `<38>${failure(`192.0.2.${n}`, 1e12).trim()}`;

  async function overUdp(from, text) {
    const socket = createSocket("udp4");
    await once(socket.bind(0, from), "listening");
    await new Promise((resolve) => socket.send(text, port, "127.0.0.1", resolve));
    socket.close();
  }
  async function overTcp(localAddress, text) {
    const socket = connect({ host: "127.0.0.1", port, localAddress }).on("error", () => undefined);
    await new Promise((resolve) => socket.end(text).resume().on("close", resolve));
  }
  await overUdp("127.0.0.1", '{"msg": "hi", oops');
  await overUdp("127.0.0.2", message(66));
  await overTcp("127.0.0.2", `${message(67)}\n`);
  await overUdp("127.0.0.1", `<38>Jan  1 00:00:00 host app: a stranger's text\n${message(68)}`);
  await overUdp("127.0.0.1", message(1));
  await overTcp("127.0.0.1", `${message(2)}\n${message(3).length} ${message(3)}${message(4)}\r\n`);
  await overTcp("127.0.0.1", `${message(5)}\0${message(6)}\0`);
  // Python's handler sends no time and no host, and a program's name only if it is given one.
  const bare = (n) => `Failed password for bob from 192.0.2.${n} port 4000 ssh2\0`;
  await overTcp("127.0.0.1", `<11>sshd[1]: ${bare(7)}<11>${bare(8)}<11>shop: ${bare(69)}`);

  await finds(
    fleet,
    [1, 2, 3, 4, 5, 6, 7, 8].map((n) => `192.0.2.${n}`),
  );
  await eventually(async () =>
    expect((await fleet.state("a")).health.problems.join()).toContain("not listed"),
  );
  expect(await monitor.kill("SIGTERM")).toBe(0);
});

test("the journal is read back, followed, and taken up again after kill -9", async (context) => {
  const writer = "/lib/systemd/systemd-journal-remote";
  needProgram(context, "journalctl");
  needProgram(context, writer);
  const fleet = await startFleet(ANYTHING.replace("10000d", "1h"));
  mkdirSync(fleet.path("journal"));

  function log(n, time = Date.now()) {
    const stamps = `__REALTIME_TIMESTAMP=${time * 1000}\n__MONOTONIC_TIMESTAMP=${n}\n_BOOT_ID=${"ab".repeat(16)}`;
    const input = `${stamps}\nSYSLOG_IDENTIFIER=sshd\nMESSAGE=Invalid user x from 192.0.2.${n} port 1\n\n`;
    expect(
      run(writer, [`--output=${fleet.path("journal/test.journal")}`, "-"], { input }).status,
    ).toBe(0);
  }
  log(1, Date.now() - 7200_000);
  log(2);
  const config = `journal: { directory: ${fleet.path("journal")} }`;
  const first = await configured(fleet, config, await fleet.enroll("a"));
  await finds(fleet, ["192.0.2.2"]);
  log(3);
  await finds(fleet, ["192.0.2.2", "192.0.2.3"]);

  await first.kill();
  log(4);
  const second = await configured(fleet, config);
  await finds(fleet, ["192.0.2.2", "192.0.2.3", "192.0.2.4"]);
  expect((await fleet.round()).outcome).toBe("complete");
  expect(await second.kill("SIGTERM")).toBe(0);
});

test("a program embeds a monitor, which keeps taking events while the coordinator is away", async () => {
  const fleet = await startFleet(
    'rules: [{ name: r, key: [src_ip, dst_port], where: "dst_port < 1024", threshold: 2, every: 1d }]',
  );
  const changes = [];
  const start = async (name) => {
    const monitor = await startMonitor({
      token: await fleet.enroll(name),
      log: QUIET,
      onFinding: (change) => changes.push(change),
    });
    onTestFinished(() => monitor.close());
    return monitor;
  };
  const [a, b] = [await start("a"), await start("b")];

  await fleet.coordinator.kill("SIGTERM");
  const high = { src_ip: "192.0.2.1", dst_port: 8080 };
  const old = { src_ip: "192.0.2.2", dst_port: 22, time: new Date(Date.now() - 7200_000) };
  a.add([{ src_ip: "2001:DB8::1", dst_port: 22 }, high, old, { src_ip: "nonsense", dst_port: 1 }]);
  b.add([{ src_ip: "2001:db8:0::1", dst_port: "22" }, high, old]);
  expect(() => a.add(["192.0.2.1"])).toThrow("must be an object");
  await fleet.start();
  await finds(fleet, ["2001:db8::1 22"]);

  const finding = { rule: "r", event: { src_ip: "2001:db8::1", dst_port: "22" } };
  await eventually(() => expect(changes).toMatchObject([finding, finding]));
  expect(a.findings()).toEqual([finding]);
  expect((await fleet.state("a")).health.rules).toMatchObject([
    { events: 1, lines: 4, skipped: { filtered: 1, beforeWindow: 1, invalidAddress: 1 } },
  ]);

  await fleet.call("DELETE", "/monitors/a");
  await expect(a.closed).rejects.toThrow("revoked");
});

test("the API pages its lists, streams events, and prunes what is past its retention", async () => {
  const fleet = await startFleet(`retention: 2s\n${ANYTHING}`);
  await fleet.followers("a");
  const stream = (await fleet.request("GET", "/events")).body
    .pipeThrough(new TextDecoderStream())
    .getReader();
  const addresses = [1, 2, 3, 4, 5].map((n) => `192.0.2.${n}`);
  fleet.fail("a", ...addresses);
  await fleet.round();

  const pages = [];
  for (let page = { next: "" }; page.next !== undefined; pages.push(page.items)) {
    page = await fleet.call("GET", `/findings?limit=2${page.next && `&after=${page.next}`}`);
  }
  expect(pages.map((items) => items.length)).toEqual([2, 2, 1]);
  expect(
    pages
      .flat()
      .map(({ event }) => event.src_ip)
      .sort(),
  ).toEqual(addresses);
  for (const query of ["limit=0", "after=x", "rul=r"])
    expect((await fleet.request("GET", `/findings?${query}`)).status).toBe(400);

  let text = "";
  while (!text.includes("event: round")) text += (await stream.read()).value;
  expect(text.match(/^event: found\ndata: \{"event"/gm)).toHaveLength(5);
  await stream.cancel();

  await eventually(async () => {
    await fleet.round();
    expect((await fleet.list("/rounds")).at(-1).id).toBeGreaterThan(1);
  });
  expect(await fleet.list("/findings")).toHaveLength(5);
});

test("promtool accepts the metrics", async (context) => {
  needProgram(context, "promtool");
  const fleet = await startFleet(ANYTHING);
  await fleet.followers("a");
  await fleet.round();

  const input = await (await fetch(`${fleet.url}/metrics`)).text();
  expect(input).toContain('widespread_rounds_total{rule="r",outcome="complete"} 1');
  expect(run("promtool", ["check", "metrics"], { input })).toMatchObject({ status: 0, stderr: "" });
});

test("eight rules have a log open once, also after one has been added", async () => {
  const settings = [
    {},
    { block: "1h" },
    { key: ["user"] },
    { key: ["src_ip", "user"] },
    { prefix: "24,48" },
    { where: "user = root" },
    { min_hits: 2 },
    { where: "action = fail" },
  ];
  const rules = settings.map((rule, i) => ({ name: `r${i}`, threshold: 1, every: "1d", ...rule }));
  const fleet = await startFleet(JSON.stringify({ rules: rules.slice(0, 7) }));
  const { a: monitor } = await fleet.followers("a");
  fleet.fail("a", "198.51.100.1", "198.51.100.1");

  const descriptors = `/proc/${monitor.child.pid}/fd`;
  const isReadOnceBy = (count) =>
    eventually(async () => {
      const { health } = await fleet.state("a");
      expect(health.rules.map(({ events }) => events)).toEqual(Array(count).fill(1));
      const paths = readdirSync(descriptors).map((name) => readlinkSync(`${descriptors}/${name}`));
      expect(paths.filter((path) => path === fleet.path("a.log"))).toHaveLength(1);
    });
  await isReadOnceBy(7);

  writeFileSync(fleet.path("rules.yaml"), JSON.stringify({ rules }));
  await fleet.call("POST", "/reload");
  await isReadOnceBy(8);
});
