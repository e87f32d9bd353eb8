// What `status`, the API and the metrics say about monitors and their sources.
import { appendFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { eventually, failure, startFleet } from "../support/fleet.js";

const probe = () =>
  `${new Date().toISOString()} host sshd[1]: Connection closed by 203.0.113.9 port 4000\n`;
const request = `203.0.113.5 - - [01/Jan/2999:00:00:00 +0000] "GET / HTTP/1.1" 404 0\n`;

const statusOf = async (fleet) => (await fleet.command("status")).stdout;
const metricsOf = async (fleet) => (await fetch(`${fleet.url}/metrics`)).text();

test("a monitor with nothing for a rule is healthy, and a rule that nobody feeds is named", async () => {
  const fleet = await startFleet(`rules:
    - { name: ssh, threshold: 2, every: 1d, block: 1h }
    - { name: web, threshold: 2, every: 1d, where: "status = 404" }
    - { name: typo, threshold: 2, every: 1d, where: "usr = root" }`);
  writeFileSync(fleet.path("probed.log"), probe());
  writeFileSync(fleet.path("mail.log"), probe());
  await fleet.followers("probed", "mail");

  await fleet.coordinator.logged(/no monitor feeds the rule ssh.*not enough to block on/);
  await fleet.coordinator.logged(/no monitor feeds the rule typo.*the field usr/);
  expect(await fleet.list("/monitors")).toMatchObject(
    Array(2).fill({ condition: "healthy", troubles: [], health: { problems: [] } }),
  );
  expect(await metricsOf(fleet)).toMatch(/state="healthy"} 2\n.*state="troubled"} 0/);

  const status = await statusOf(fleet);
  expect(status).toMatch(
    /probed: healthy\n {2}\S+probed.log: syslog, 1 record, the last record at 2/,
  );
  expect(status).toMatch(/1 skipped: no failure after a handshake.* \(under ssh\)/);
  expect(status).toMatch(/no monitor feeds the rule web.*the field status/);
  expect(status).not.toContain("any_evidence");

  appendFileSync(fleet.path("mail.log"), failure("203.0.113.7"));
  writeFileSync(fleet.path("web.log"), request);
  await fleet.followers("web");
  await eventually(async () =>
    expect((await fleet.call("GET", "/status")).problems).toEqual([
      expect.stringMatching(/rule typo.*the field usr/),
    ]),
  );
});

test("status names a missing file and a proxy, and shows a gap after both daemons restart", async () => {
  const fleet = await startFleet(
    'rules: [{ name: r, every: 1d, block: 1h, where: "status = 404" }]',
  );
  const forwarded = (n) => request.replace("\n", ` "-" "curl" "198.51.100.${n}"\n`);
  writeFileSync(fleet.path("web.log"), [1, 2, 3, 4, 5, 6, 7, 8, 9].map(forwarded).join(""));
  const paths = [fleet.path("web.log"), fleet.path("wbe.log")];
  const monitor = fleet.monitor("a", await fleet.enroll("a"), ...paths);
  await eventually(async () => expect(await statusOf(fleet)).toMatch(/doubtful: .*`trust_proxy`/));
  expect(await statusOf(fleet)).toMatch(/a: troubled\n.*wbe.log: there is no such file.*web.log\n/);
  expect(await metricsOf(fleet)).toContain('state="troubled"} 1');

  await fleet.coordinator.kill();
  await monitor.logged(/cannot connect/);
  await fleet.start();
  await monitor.logged(/the coordinator is back; it was unreachable for \d+ second/);

  await monitor.kill("SIGTERM");
  await fleet.coordinator.kill("SIGTERM");
  await fleet.start();
  fleet.monitor("a", undefined, ...paths);
  await eventually(async () =>
    expect(await statusOf(fleet)).toMatch(/gap: the coordinator was unreachable for \d+ second/),
  );
});
