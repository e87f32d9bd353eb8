// Who is let in, and what those who are can do to a round.
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { crc32 } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { eventSetOf } from "../../src/events/event-set.js";
import { readToken, writeToken } from "../../src/fleet/join-token.js";
import { SUBPROTOCOL } from "../../src/fleet/messages.js";
import { roundDefinitionOf, writtenRules } from "../../src/fleet/rule.js";
import { RoundCoordinator, RoundMonitor } from "../../src/protocol/index.js";
import { folderWith, needProgram, run } from "../support/cli.js";
import { ON_DEMAND, daemon, eventually, standing, startFleet } from "../support/fleet.js";
import { numbered } from "../support/random.js";

const altered = (token, change) => writeToken({ ...readToken(token), ...change });

async function refusal(fleet, token) {
  const monitor = fleet.monitor(`refused-${Math.random()}`, token, fleet.path("none.log"));
  return [await monitor.exited, monitor.stderr.trim().split("\n").at(-1)];
}

/** A bare link with a monitor's credential. */
async function connect(token, protocol = SUBPROTOCOL) {
  const { urls, credential } = readToken(token);
  const socket = new WebSocket(urls[0], protocol, {
    rejectUnauthorized: false,
    headers: { authorization: `Bearer ${credential}` },
  });
  onTestFinished(() => socket.terminate());
  await once(socket, "open");
  return socket;
}

test("unknown and revoked monitors, a wrong certificate and a cut token are refused", async () => {
  const fleet = await startFleet();
  const other = await startFleet();
  const token = await fleet.enroll("a");

  expect(await refusal(fleet, altered(token, { credential: "guess" }))).toEqual([
    1,
    expect.stringContaining("does not know this monitor"),
  ]);
  expect(await refusal(fleet, token.slice(0, -20))).toEqual([
    2,
    expect.stringContaining("cut or damaged"),
  ]);
  expect(await refusal(fleet, altered(token, { urls: [`wss://${other.listen}`] }))).toEqual([
    1,
    expect.stringContaining("certificate"),
  ]);
  // The impostor was never shown the credential.
  expect(other.coordinator.stderr).not.toContain("refused");
  await expect(connect(token, "widespread.9.9.9")).rejects.toThrow("426");

  const monitor = fleet.monitor("a", token, fleet.path("a.log"));
  await fleet.connected(1);
  expect((await fleet.command("revoke", "a")).status).toBe(0);
  expect(await monitor.exited).toBe(1);
  await fleet.coordinator.kill();
  await fleet.start();
  expect(await refusal(fleet, token)).toEqual([1, expect.stringContaining("revoked")]);

  for (const file of ["coordinator.db", "coordinator.db-wal"]) {
    expect(readFileSync(fleet.path("coordinator", file), "latin1")).not.toContain(
      readToken(token).credential,
    );
  }
});

test("two machines with one identity have one vote, and the conflict shows", async () => {
  const fleet = await startFleet("rules: [{ name: r, threshold: 2, every: 1d }]");
  const token = await fleet.enroll("a");
  await fleet.followers("b");
  for (const name of ["one", "two"]) fleet.fail(name, "203.0.113.1");
  const first = fleet.monitor("one", token, fleet.path("one.log"));
  await fleet.connected(2);
  const clone = fleet.monitor("two", token, fleet.path("two.log"));

  await clone.logged(/another monitor is connected/);
  expect(await fleet.round()).toMatchObject({ outcome: "complete", findings: 0 });
  expect((await fleet.command("status")).stdout).toContain("a: conflict");

  // A link that no longer answers gives way.
  first.child.kill("SIGSTOP");
  await clone.logged(/^connected/);
});

test("a wrong secret is a loud error, and a new secret reaches those that are enrolled", async () => {
  const fleet = await startFleet();
  await fleet.followers("a", "b");
  const late = await fleet.enroll("late");
  const wrong = fleet.monitor(
    "wrong",
    altered(await fleet.enroll("wrong"), { secret: { epoch: 0, value: "x".repeat(32) } }),
    fleet.path("a.log"),
  );
  await fleet.connected(3);
  expect((await fleet.round()).missing).toContainEqual({
    monitor: "wrong",
    reason: expect.stringContaining("secret"),
  });
  expect(await wrong.logged(/secret is not the fleet's/)).toMatchObject({ level: "error" });

  await fleet.command("revoke", "wrong");
  expect((await fleet.command("rotate-secret")).status).toBe(0);
  fleet.monitor("late", late, fleet.path("late.log"));
  await fleet.connected(3);
  for (const name of ["a", "b", "late"]) fleet.fail(name, "203.0.113.1");
  expect(await fleet.round()).toMatchObject({ outcome: "complete", findings: 1 });
});

test("an operator's certificate is used, and its renewal is accepted on the authority's word", async (context) => {
  needProgram(context, "openssl");
  const cwd = folderWith();
  const make = (name, ...more) =>
    run(
      "openssl",
      [
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        `/CN=${name}`,
        "-keyout",
        `${name}.key`,
        "-out",
        `${name}.pem`,
        ...more,
      ],
      { cwd },
    );
  const issue = () =>
    make("own", "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1");
  make("ca");
  issue();
  const fleet = await startFleet(
    `tls: { certificate: ${cwd}/own.pem, key: ${cwd}/own.key }\n${ON_DEMAND}`,
  );
  await fleet.followers("pinned");
  const token = await fleet.enroll("a");

  issue();
  await fleet.call("POST", "/reload");
  expect(await refusal(fleet, token)).toEqual([1, expect.stringContaining("certificate")]);
  daemon(["monitor", "--data", fleet.path("a"), fleet.path("a.log")], {
    WIDESPREAD_JOIN: token,
    NODE_EXTRA_CA_CERTS: `${cwd}/ca.pem`,
  });
  await fleet.connected(2);
});

test("the API needs a token, refuses other sites, and lets a reader only read", async () => {
  const fleet = await startFleet();
  const { paths } = await (await fetch(`${fleet.url}/api/v1/openapi.json`)).json();
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => [method.toUpperCase(), path.replace("{name}", "r")]),
  );
  expect(routes.length).toBeGreaterThan(10);

  const key = (await fleet.command("enroll", "grafana", "--reader")).stdout.trim();
  const { credential } = readToken(await fleet.enroll("a"));
  for (const [method, path] of routes) {
    const statusWith = async (token) =>
      (await fleet.request(method, path, undefined, token)).status;
    expect(
      [await statusWith(""), await statusWith(credential), await statusWith(key)],
      path,
    ).toEqual([401, 401, method === "GET" ? 200 : 403]);
  }

  const statusOf = async (headers) =>
    (
      await once(
        get(`${fleet.url}/api/v1/status`, {
          headers: { ...headers, authorization: `Bearer ${fleet.token}` },
        }),
        "response",
      )
    )[0].resume().statusCode;
  expect([
    await statusOf({ origin: "https://evil.example" }),
    await statusOf({ host: "evil.example" }),
    await statusOf({ origin: fleet.url }),
  ]).toEqual([403, 403, 200]);

  const stream = (await fleet.request("GET", "/events", undefined, key)).text();
  await fleet.command("revoke", "grafana", "--reader");
  expect(await stream).toBe(": connected\n\n");
  expect((await fleet.request("GET", "/status", undefined, key)).status).toBe(401);
});

test("a monitor that lies is put out and named, and the round ends for the rest", async () => {
  const config = "patience: 1s\nrules: [{ name: r, threshold: 2, max_events: 1000, every: 1d }]";
  const fleet = await startFleet(config);
  await fleet.followers("a", "b");
  for (const name of "ab") fleet.fail(name, "203.0.113.1");

  const definition = roundDefinitionOf(writtenRules.parse([{ name: "r" }])[0]);
  const player = (token, events, more) =>
    new RoundMonitor({
      secret: readToken(token).secret.value,
      definition,
      freeze: (key) => eventSetOf(events, "text", key),
      ...more,
    });
  const resealed = (message, at, value) => {
    message.writeUInt32LE(value, at);
    message.writeUInt32LE(crc32(message.subarray(0, -4)), message.length - 4);
    return message;
  };
  const liars = {
    noise: [/wire format|another round|did not answer/, () => () => [Buffer.alloc(100, 1)]],
    huge: [/payload/i, () => () => [Buffer.alloc(2e6)]],
    chatty: [/nobody asked for/, () => () => Array(2000).fill('{"type":"unheard of"}')],
    boastful: [
      /past the limit/,
      (token) => (message) => player(token, numbered("e", 1001)).receive(message),
    ],
    different: [
      /defines events differently/,
      (token) => (message) => player(token, ["e"], { definition: "other" }).receive(message),
    ],
    impostor: [
      /did not answer/,
      (token) => (message) =>
        player(token, ["e"])
          .receive(message)
          .map((reply) => resealed(reply, 6, 0)),
    ],
    mute: [/did not answer/, (token) => (message) => player(token, ["e"]).receive(message)],
  };
  for (const [name, [, behave]] of Object.entries(liars)) {
    const token = await fleet.enroll(name);
    const socket = await connect(token);
    const isOpening = (message, isBinary) => isBinary && message[1] === 0;
    socket.on("error", () => undefined);
    socket.on(
      "message",
      (message, isBinary) =>
        isOpening(message, isBinary) &&
        behave(token)(message).forEach((reply) => socket.send(reply)),
    );
  }

  const round = await fleet.round();
  expect(round).toMatchObject({ outcome: "partial", participants: ["a", "b"], findings: 1 });
  for (const { monitor, reason } of round.missing)
    expect(reason, monitor).toMatch(liars[monitor][0]);
});

const BLIND = "{ name: r, threshold: 2, exact: false, every: 1d }";

function privateMonitor(folder, name, token) {
  const path = (file) => `${folder}/${file}`;
  writeFileSync(path("ours"), "a secret that only the monitors have\n");
  writeFileSync(
    path("private.yaml"),
    `private: { secret_file: ${path("ours")}, rules: [${BLIND}] }`,
  );
  return daemon(
    ["monitor", "--data", path(name), "--config", path("private.yaml"), path(`${name}.log`)],
    { WIDESPREAD_JOIN: token },
  );
}

test("private monitors find what they share, and sit out exact rules", async () => {
  const fleet = await startFleet(`rules: [${BLIND}, { name: names, threshold: 2, every: 1d }]`);
  const monitors = [];
  for (const name of "ab") {
    const token = await fleet.enroll(name, { private: true });
    expect(readToken(token).secret).toBeUndefined();
    fleet.fail(name, "203.0.113.1", `192.0.2.${name.charCodeAt(0)}`);
    monitors.push(privateMonitor(fleet.path(), name, token));
  }
  await fleet.connected(2);

  expect((await fleet.round()).outcome).toBe("complete");
  for (const monitor of monitors)
    await eventually(() => expect(standing(monitor)).toContain("203.0.113.1"));
  expect(await fleet.round("names")).toMatchObject({
    outcome: "undecided",
    missing: [{ reason: expect.stringContaining("private") }, {}],
  });
  expect(await fleet.found()).toEqual({});

  writeFileSync(fleet.path("rules.yaml"), `rules: [${BLIND.replace("2", "1")}]`);
  await fleet.call("POST", "/reload");
  expect((await fleet.round()).missing[0].reason).toContain("threshold is below");
});

test("a private monitor sends no name to a coordinator that asks for them under a blind rule", async () => {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  onTestFinished(() => server.close());
  await once(server, "listening");
  const folder = folderWith({ "a.log": "203.0.113.1\n" });
  privateMonitor(
    folder,
    "a",
    writeToken({
      name: "a",
      urls: [`ws://127.0.0.1:${server.address().port}`],
      trustsAuthorities: false,
      credential: "c",
    }),
  );

  const [socket] = await once(server, "connection");
  const [rule] = writtenRules.parse([{ name: "r", exact: false }]);
  const nonce = Buffer.alloc(16, 7);
  const round = new RoundCoordinator({
    monitors: ["a"],
    threshold: 1,
    scheme: "raw",
    nonce,
    definition: roundDefinitionOf(rule),
  });
  const heard = [];
  const send = (envelopes) => envelopes.forEach(({ message }) => socket.send(message));
  socket.on("message", (message, isBinary) => {
    heard.push(isBinary ? `kind ${message[1]}` : JSON.parse(message).type);
    if (isBinary) send(round.receive("a", message));
  });
  socket.send(JSON.stringify({ type: "rules", rules: [{ ...rule, where: "src_ip = 192.0.2.1" }] }));
  socket.send(JSON.stringify({ type: "round", round: crc32(nonce), rule: "r", exact: false }));
  send(round.start());

  await eventually(() => expect(heard).toContain("leave"));
  // Only the census, and that of its own rule, not of the one that it was sent.
  expect(heard.filter((kind) => kind !== "health")).toEqual(["kind 1", "leave"]);
  expect(round.stats().sightings).toBe(1);
});
