// A fleet at work: real processes, files and TLS.
import { appendFileSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { SHARED, needProgram, needShared, run, widespread } from "../support/cli.js";
import { ON_DEMAND, eventually, failure, standing, startFleet } from "../support/fleet.js";
import { seeded } from "../support/random.js";

test("five monitors get exactly the true findings, and then see them expire", async () => {
  const fleet = await startFleet(
    "rules: [{ name: r, key: [src_ip], threshold: 3, window: 8s, every: 1s }]",
  );
  const monitors = await fleet.followers("a", "b", "c", "d", "e");
  const seen = {
    "203.0.113.5": ["a", "b", "c", "d", "e"],
    "2001:db8::3": ["a", "c", "e"],
    "198.51.100.3": ["b", "c", "d"],
    "192.0.2.2": ["a", "b"],
    "192.0.2.1": ["e"],
  };
  for (const [address, names] of Object.entries(seen))
    for (const name of names) fleet.fail(name, address, address);
  // A third sighting from before the window does not count.
  appendFileSync(fleet.path("c.log"), failure("192.0.2.2", Date.now() - 60_000));

  const truth = Object.entries(seen).filter(([, names]) => names.length >= 3);
  await eventually(async () => expect(await fleet.found()).toEqual(Object.fromEntries(truth)));
  const own = (name) =>
    truth.flatMap(([address, names]) => (names.includes(name) ? address : [])).sort();
  for (const [name, monitor] of Object.entries(monitors)) {
    await eventually(() =>
      expect(
        monitor
          .printed()
          .filter(({ status }) => status === "found")
          .map(({ event }) => event.src_ip)
          .sort(),
      ).toEqual(own(name)),
    );
  }

  await eventually(async () => expect(await fleet.found()).toEqual({}));
  for (const monitor of Object.values(monitors))
    await eventually(() => expect(standing(monitor)).toEqual([]));
  const cleared = await fleet.list("/findings", "&status=cleared");
  expect(cleared).toHaveLength(3);
  for (const { roundsInARow, firstSeen, lastSeen } of cleared)
    expect([roundsInARow > 1, firstSeen < lastSeen]).toEqual([true, true]);

  const all = [fleet.coordinator, ...Object.values(monitors)];
  expect(await Promise.all(all.map((one) => one.kill("SIGTERM")))).toEqual([0, 0, 0, 0, 0, 0]);
});

test("three commands make a fleet, with no configuration", async () => {
  const fleet = await startFleet("");
  expect((await fleet.command("round", "scanners")).stdout).toContain("could not decide");

  for (const name of ["web1", "web2", "web3"]) {
    const { stdout, stderr } = await fleet.command("enroll", name);
    expect([stdout, stderr]).toEqual([expect.stringMatching(/^\S+\n$/), ""]);
    writeFileSync(fleet.path(`${name}.token`), stdout);
    // Half of the window has been rotated away.
    writeFileSync(fleet.path(`${name}.log.1`), failure("203.0.113.9", Date.now() - 1800_000));
    fleet.fail(name, "203.0.113.7");
    fleet.monitor(
      name,
      undefined,
      "--join-file",
      fleet.path(`${name}.token`),
      fleet.path(`${name}.log`),
    );
  }
  await fleet.connected(3);

  expect((await fleet.command("round", "scanners")).stdout).toMatch(
    /complete.*\n3 of 3 monitors took part/,
  );
  expect((await fleet.command("findings")).stdout).toBe("203.0.113.7\n203.0.113.9\n");
  expect((await fleet.command("findings", "--output", "csv")).stdout).toContain(
    '203.0.113.7,3,"web1;web2;web3"',
  );
  const [first] = (
    await fleet.command("findings", "--rule", "scanners", "--output", "jsonl")
  ).stdout.split("\n");
  expect(JSON.parse(first)).toMatchObject({
    event: { src_ip: "203.0.113.7" },
    monitors: ["web1", "web2", "web3"],
  });
  await eventually(async () =>
    expect((await fleet.command("status")).stdout).toMatch(/web3 +connected +scanners +2 +2 +0/),
  );

  expect(await fleet.command("findings", "--rule", "scaners")).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("choose one of scanners"),
  });
  expect(await fleet.command("enroll", "web1")).toMatchObject({ status: 1, stdout: "" });
  for (const file of [
    "coordinator/api.json",
    "coordinator/coordinator.db",
    "web1-data/monitor.db",
  ]) {
    expect(statSync(fleet.path(file)).mode & 0o077).toBe(0);
  }
});

test("the nine marx sensors give what detect gives", async (context) => {
  needShared(context);
  const marx = join(SHARED, "data/logs/honeypot_marx_9sensors_2013-03_05.csv.gz");
  const [header, ...rows] = gunzipSync(readFileSync(marx))
    .toString()
    .split(/\r\n|\r|\n/)
    .filter(Boolean);
  const column = header.split(",").indexOf("host");
  const hosts = [...new Set(rows.map((row) => row.split(",")[column]))];
  expect(hosts).toHaveLength(9);

  const fleet = await startFleet("rules: [{ name: r, threshold: 3, window: 10000d, every: 1d }]");
  for (const host of hosts) {
    const own = rows.filter((row) => row.split(",")[column] === host);
    writeFileSync(fleet.path(`${host}.csv`), `${[header, ...own].join("\r")}\r`);
    fleet.monitor(host, await fleet.enroll(host), fleet.path(`${host}.csv`));
  }
  await fleet.connected(9);
  await eventually(async () => expect((await fleet.round()).outcome).toBe("complete"));

  const expected = widespread(["detect", marx, "--monitor-by", "host", "-w", 3]);
  expect(expected.lines.length).toBeGreaterThan(1000);
  expect((await fleet.command("findings")).stdout).toBe(expected.stdout);
});

test("a finding outlasts an absent holder, who is named", async () => {
  const fleet = await startFleet(`patience: 1s\n${ON_DEMAND}`);
  const { a, c, d } = await fleet.followers("a", "b", "c", "d");
  for (const name of "abc") fleet.fail(name, "203.0.113.1");
  expect(await fleet.round()).toMatchObject({ outcome: "complete", findings: 1 });

  c.child.kill("SIGSTOP");
  expect(await fleet.round()).toMatchObject({
    outcome: "partial",
    findings: 0,
    missing: [{ monitor: "c", reason: "it did not answer in time" }],
  });
  await d.kill();
  expect(await fleet.round()).toMatchObject({ outcome: "undecided", participants: ["a", "b"] });
  expect(await fleet.list("/findings")).toMatchObject([
    { monitors: ["a", "b", "c"], absent: ["c"] },
  ]);
  expect((await fleet.command("findings")).stderr).toContain("undecided");
  expect(standing(a)).toEqual(["203.0.113.1"]);

  c.child.kill("SIGCONT");
  await eventually(async () => expect(await fleet.round()).toMatchObject({ findings: 1 }));
  expect(await fleet.list("/findings")).toMatchObject([{ absent: [], roundsInARow: 2 }]);
});

test("kill -9 of either side, at any moment, loses no event and no finding", async () => {
  const random = seeded(5);
  const fleet = await startFleet("rules: [{ name: r, threshold: 3, window: 1h, every: 1s }]");
  const names = ["a", "b", "c"];
  const monitors = await fleet.followers(...names);

  const written = [];
  const writer = setInterval(() => {
    const address = `10.1.${written.length >> 8}.${written.length & 255}`;
    for (const name of names) fleet.fail(name, address);
    written.push(address);
  }, 10);
  try {
    for (let kills = 0; kills < 12; kills++) {
      fleet.round().catch(() => undefined);
      await pause(kills % 2 ? 20 * random.next() : 1200 * random.next());
      if (kills % 4 === 1) {
        const before = Object.keys(await fleet.found());
        await fleet.coordinator.kill();
        await fleet.start();
        expect(Object.keys(await fleet.found())).toEqual(expect.arrayContaining(before));
        continue;
      }

      // The log rotates while its monitor is down, and the monitor has only its folder to go by.
      const name = names[kills % 3];
      await monitors[name].kill();
      renameSync(fleet.path(`${name}.log`), fleet.path(`${name}.log.${kills}`));
      monitors[name] = fleet.monitor(name, undefined, fleet.path(`${name}.log`));
    }
  } finally {
    clearInterval(writer);
  }

  await eventually(async () =>
    expect(Object.keys(await fleet.found()).sort()).toEqual(written.sort()),
  );
  expect(await fleet.list("/findings", "&status=cleared")).toEqual([]);
});

test("a restart keeps the window, and makes nothing fresh", async () => {
  const fleet = await startFleet("rules: [{ name: r, threshold: 1, window: 6s, every: 1d }]");
  const { a } = await fleet.followers("a");
  // Lines with no time of their own.
  appendFileSync(fleet.path("a.log"), "192.0.2.1\n");
  const firstAt = Date.now();
  await fleet.round();
  await eventually(() => expect(standing(a)).toEqual(["192.0.2.1"]));
  await a.kill("SIGTERM");

  await pause(3000);
  appendFileSync(fleet.path("a.log"), "192.0.2.2\n");
  const again = fleet.monitor("a", undefined, fleet.path("a.log"));
  await fleet.connected(1);
  await pause(firstAt + 6100 - Date.now());
  await fleet.round();
  expect(Object.keys(await fleet.found())).toEqual(["192.0.2.2"]);
  await eventually(() =>
    expect(again.printed()).toContainEqual(
      expect.objectContaining({ event: { src_ip: "192.0.2.1" }, status: "cleared" }),
    ),
  );
});

test("a reload takes new rules, reads back for them, and keeps the old ones if the file is bad", async () => {
  const fleet = await startFleet();
  await fleet.followers("a", "b", "c");
  for (const name of "abc") fleet.fail(name, "203.0.113.1", `198.51.100.${name.charCodeAt(0)}`);
  await fleet.round();

  writeFileSync(fleet.path("rules.yaml"), "rules:\n  - name: r\n    windw: 1h\n");
  expect(await fleet.command("reload")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('rules.yaml:3: there is no setting "windw"'),
  });
  expect(await fleet.round()).toMatchObject({ outcome: "complete", findings: 1 });

  writeFileSync(
    fleet.path("rules.yaml"),
    "rules: [{ name: nets, key: [src_ip, user], prefix: 24, threshold: 100%, every: 1d }]",
  );
  fleet.coordinator.child.kill("SIGHUP");
  await eventually(async () =>
    expect(await fleet.round("nets")).toMatchObject({ outcome: "complete", threshold: 3 }),
  );
  expect(Object.keys(await fleet.found()).sort()).toEqual([
    "198.51.100.0/24 root",
    "203.0.113.0/24 root",
  ]);
});

test("a full window makes the round partial, and says so", async () => {
  const fleet = await startFleet("rules: [{ name: r, threshold: 1, max_events: 8, every: 1d }]");
  await fleet.followers("a");
  fleet.fail("a", ...Array.from({ length: 20 }, (_, i) => `192.0.2.${i}`));

  expect(await fleet.round()).toMatchObject({ outcome: "partial", incomplete: ["a"], findings: 8 });
  await eventually(async () =>
    expect((await fleet.command("status")).stdout).toContain("raise max_events"),
  );
});

test("a full disk is reported on both sides, and corrupts nothing", async (context) => {
  needProgram(context, "prlimit");
  const fleet = await startFleet("rules: [{ name: r, threshold: 1, every: 1d }]");
  const { a } = await fleet.followers("a");
  const limitFiles = (bytes) =>
    [a, fleet.coordinator].forEach(({ child }) =>
      run("prlimit", [`--pid=${child.pid}`, `--fsize=${bytes}:unlimited`]),
    );
  fleet.fail("a", "192.0.2.1");
  await fleet.round();

  limitFiles(4096);
  fleet.fail("a", "192.0.2.2");
  expect(await fleet.command("round", "r")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("make room"),
  });
  expect((await fetch(`${fleet.url}/readyz`)).status).toBe(503);
  expect(await fleet.found()).toEqual({ "192.0.2.1": ["a"] });
  await eventually(async () =>
    expect((await fleet.state("a")).health.problems.join()).toContain("make room"),
  );

  limitFiles("unlimited");
  await eventually(async () => expect((await fleet.state("a")).health.problems).toEqual([]));
  await fleet.round();
  expect((await fetch(`${fleet.url}/readyz`)).status).toBe(200);

  // What the monitor could not store at first has been stored since: the log is no longer there.
  await Promise.all([a.kill(), fleet.coordinator.kill()]);
  writeFileSync(fleet.path("a.log"), "");
  await fleet.start();
  fleet.monitor("a", undefined, fleet.path("a.log"));
  await fleet.connected(1);
  expect(await fleet.round()).toMatchObject({ outcome: "complete", findings: 2 });
});
