// What the coordinator tells other programs: bouncers and webhooks.
import { spawn } from "node:child_process";
import { createHmac } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { needProgram } from "../support/cli.js";
import { eventually, failure, startFleet } from "../support/fleet.js";

const BLOCKING = "rules: [{ name: r, threshold: 1, every: 1d, block: 1h }]";

test("CrowdSec's own bouncer gets our adds and deletes, across a restart of the coordinator", async (context) => {
  needProgram(context, "crowdsec-custom-bouncer");
  const fleet = await startFleet(BLOCKING);
  await fleet.followers("a");
  const { key } = await fleet.call("POST", "/keys", { name: "bouncer" });
  writeFileSync(fleet.path("calls"), "");
  writeFileSync(fleet.path("script"), `#!/bin/sh\necho "$1 $2 $3" >> ${fleet.path("calls")}\n`, {
    mode: 0o755,
  });
  const settings = {
    bin_path: fleet.path("script"),
    update_frequency: "200ms",
    log_mode: "stdout",
    api_url: `${fleet.url}/`,
    api_key: key,
  };
  writeFileSync(fleet.path("bouncer.yaml"), JSON.stringify(settings));
  const bouncer = spawn("crowdsec-custom-bouncer", ["-c", fleet.path("bouncer.yaml")], {
    stdio: "ignore",
  });
  onTestFinished(() => void bouncer.kill("SIGKILL"));
  const hears = (pattern) =>
    eventually(() => expect(readFileSync(fleet.path("calls"), "utf8")).toMatch(pattern));

  fleet.fail("a", "203.0.113.1", "203.0.113.2");
  await fleet.round();
  await hears(/^add 203\.0\.113\.1 3[56]\d\d\nadd 203\.0\.113\.2/m);
  await fleet.command("unban", "203.0.113.1");
  await hears(/^del 203\.0\.113\.1/m);

  // The bouncer sleeps through an unban, a restart and a new ban, and does not say `startup` again.
  bouncer.kill("SIGSTOP");
  await fleet.command("unban", "203.0.113.2");
  await fleet.coordinator.kill();
  await fleet.start();
  await fleet.connected(1);
  fleet.fail("a", "203.0.113.3");
  await fleet.round();
  bouncer.kill("SIGCONT");
  await hears(/^del 203\.0\.113\.2/m);
  await hears(/^add 203\.0\.113\.3/m);
});

test("the bouncers' routes answer as CrowdSec's do", async () => {
  const fleet = await startFleet(BLOCKING.replace("block", "prefix: 24, block"));
  await fleet.followers("a");
  const keys = await Promise.all(
    ["x", "y"].map(async (name) => (await fleet.call("POST", "/keys", { name })).key),
  );
  const ask = (path, key = keys[0]) =>
    fetch(`${fleet.url}/v1/decisions${path}`, { headers: { "x-api-key": key } });
  const answer = async (...args) => (await ask(...args)).json();
  fleet.fail("a", "203.0.113.1");
  await fleet.round();

  const ban = {
    origin: "widespread",
    scenario: "widespread",
    type: "ban",
    scope: "Range",
    value: "203.0.113.0/24",
    duration: expect.stringMatching(/^-?\d+s$/),
  };
  expect((await ask("/stream", "wrong")).status).toBe(403);
  expect([await answer("?ip=203.0.113.200"), await answer("?ip=203.0.114.1")]).toMatchObject([
    [ban],
    null,
  ]);
  for (const query of [
    "ip=203.0.113.200&type=ban&scopes=ip,range",
    "range=203.0.0.0/16&contains=false",
    "origins=cscli",
  ])
    expect(await answer(`?${query}`), query).toMatchObject([ban]);
  for (const query of [
    "ip=203.0.113.200&type=captcha",
    "ip=203.0.113.200&contains=false",
    "range=203.0.0.0/16",
    "scopes=country&value=FR",
    "scopes=ip",
  ])
    expect(await answer(`?${query}`), query).toBeNull();

  const report = (key) =>
    fetch(`${fleet.url}/v1/usage-metrics`, {
      method: "POST",
      headers: { "x-api-key": key },
      body: "{}",
    });
  expect([(await report(keys[0])).status, (await report("wrong")).status]).toEqual([201, 403]);

  expect(await answer("/stream?startup=true&scopes=Ip")).toEqual({ new: null, deleted: null });
  expect(await answer("/stream?startup=true")).toMatchObject({ new: [ban], deleted: null });
  expect(await answer("/stream")).toEqual({ new: null, deleted: null });
  expect(await answer("/stream", keys[1])).toMatchObject({ new: [ban] });

  await fleet.call("POST", "/unbans", { range: "203.0.113.77" });
  expect(await answer("/stream")).toMatchObject({ new: null, deleted: [ban] });
});

test("a receiver that is down for a while gets every alert afterwards, in order", async () => {
  const received = { "/json": [], "/slack": [], "/api/v2/alerts": [] };
  let isUp = false;
  const server = createServer(async (request, response) => {
    const body = await text(request);
    if (isUp) received[request.url].push({ body, headers: request.headers });
    response.writeHead(isUp ? 200 : 503).end();
  });
  onTestFinished(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");

  const url = `http://127.0.0.1:${server.address().port}`;
  const secret = "shared with the receiver";
  const webhooks = [
    { name: "ours", url: `${url}/mistyped`, secret },
    { url: `${url}/slack`, kind: "slack" },
    { url: `${url}/api/v2/alerts`, kind: "alertmanager" },
  ];
  const config = (name) =>
    JSON.stringify({ webhooks, rules: [{ name, key: ["user"], threshold: 1, every: "1d" }] });
  const fleet = await startFleet(config("r"));
  await fleet.followers("a");
  for (const user of ["<!channel>", "ann"]) {
    writeFileSync(fleet.path("a.log"), failure("203.0.113.1").replace("root", user), { flag: "a" });
    await fleet.round();
  }
  await eventually(async () =>
    expect((await fleet.command("status")).stdout).toContain("HTTP 503"),
  );

  await fleet.coordinator.kill();
  webhooks[0].url = `${url}/json`;
  writeFileSync(fleet.path("rules.yaml"), config("another"));
  await fleet.start();
  isUp = true;
  await eventually(() =>
    expect(Object.values(received).map((list) => list.length)).toEqual([3, 3, 3]),
  );

  const [json, slack, alertmanager] = Object.values(received).map((list) =>
    list.map(({ body }) => JSON.parse(body)),
  );
  expect(
    json.map(({ type, findings }) => `${type} ${findings.map(({ event }) => event.user)}`),
  ).toEqual(["found <!channel>", "found ann", "cleared <!channel>,ann"]);
  expect(json[1]).toMatchObject({ version: 1, rule: "r", findings: [{ monitors: ["a"] }] });
  for (const { body, headers } of received["/json"]) {
    const signature = createHmac("sha256", secret)
      .update(`${headers["widespread-timestamp"]}.${body}`)
      .digest("hex");
    expect(headers["widespread-signature"]).toBe(`sha256=${signature}`);
  }
  expect(JSON.stringify(slack[0])).toContain("‹!channel›");
  expect(alertmanager[1]).toMatchObject([
    { labels: { alertname: "Widespread", rule: "r", event_user: "ann" } },
  ]);
  expect(Date.parse(alertmanager[2][0].endsAt)).toBeLessThanOrEqual(Date.now());
  expect(await fleet.coordinator.kill("SIGTERM")).toBe(0);
});
