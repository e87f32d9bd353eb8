// Who is locked out and who is not, with a real sshd, real clients and nftables on three hosts.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { folderWith, needNamespaces, needProgram } from "../support/cli.js";
import { daemon, eventually } from "../support/fleet.js";
import { network } from "../support/namespaces.js";
import { SSHD, ssh, startSshd } from "../support/sshd.js";

/** Each host is named by the last number of its address. */
const SERVERS = [1, 2, 3];
const COORDINATOR = 10;
const CLIENTS = { admin: 20, lateAdmin: 21, script: 30, unknownScript: 31, guesser: 66, lucky: 67 };
const addressOf = (host) => `198.51.100.${host}`;

const ACCOUNT = { user: "alice", password: "only in this test" };
const [RIGHT, WRONG] = [ACCOUNT.password, "a slip"];

const RECEIVER = `require("http").createServer(async (request, response) => {
  console.log(JSON.stringify(await require("stream/consumers").json(request)));
  response.end();
}).listen(8080, "127.0.0.1")`;

async function startSshFleet() {
  const hosts = network(...SERVERS, COORDINATOR, ...Object.values(CLIENTS));
  const settings = "actions: { nftables: true }\nshare_evidence: true\n";
  const folder = folderWith({
    rules: `rules: [{ name: ssh, threshold: 3, window: 1h, every: 1d, block: 1h }]
webhooks: [{ url: "http://127.0.0.1:8080/" }]`,
    // The first server always admits one administrator, who can thus log in there while banned.
    "1.yaml": `${settings}allow: ${addressOf(CLIENTS.lateAdmin)}`,
    "2.yaml": settings,
    "3.yaml": settings,
  });
  const path = (name) => join(folder, String(name));
  const start = (host, words) => spawn("ip", [...hosts[host].prefix.slice(1), ...words]);

  const receiver = start(COORDINATOR, [process.execPath, "-e", RECEIVER]);
  onTestFinished(() => void receiver.kill());
  let received = "";
  receiver.stdout.on("data", (chunk) => (received += chunk));

  /** Runs a command on the folder of a host's daemon. */
  async function command(host, words, wrapper = []) {
    const job = daemon([...words, "--data", path(host)], {}, [...hosts[host].prefix, ...wrapper]);
    return { status: await job.exited, stdout: job.stdout, stderr: job.stderr };
  }
  const startDaemon = (host, words, env = {}) =>
    daemon([...words, "--data", path(host)], env, hosts[host].prefix);

  const flags = ["--config", path("rules"), "--listen", `${addressOf(COORDINATOR)}:7373`];
  const coordinator = startDaemon(COORDINATOR, ["coordinator", ...flags]);
  await coordinator.logged(/^ready/);

  const logs = {};
  await Promise.all(
    SERVERS.map(async (host) => {
      logs[host] = await startSshd(hosts[host], ACCOUNT, path(`${host}.log`));
      const token = (await command(COORDINATOR, ["enroll", `m${host}`])).stdout;
      const words = ["monitor", "--config", path(`${host}.yaml`), path(`${host}.log`)];
      await startDaemon(host, words, { WIDESPREAD_JOIN: token }).logged(/^connected/);
    }),
  );

  /** Resolves once the server has logged the attempt too. */
  async function visit(client, server, passwords) {
    const logged = logs[server].text.length;
    const result = await ssh(hosts[client], `alice@${addressOf(server)}`, passwords);
    const lastLine = new RegExp(`(Accepted|closed by) .* ${addressOf(client)} port`);
    expect(["logged in", "denied"]).toContain(result);
    await eventually(() => expect(logs[server].text.slice(logged)).toMatch(lastLine));
    return result;
  }

  async function reaches(client, server) {
    const probe = `: </dev/tcp/${addressOf(server)}/22`;
    const [status] = await once(start(client, ["timeout", "1", "bash", "-c", probe]), "close");
    return status === 0;
  }

  return {
    coordinator,
    command,
    visit,
    visitAll: (client, passwords) => Promise.all(SERVERS.map((to) => visit(client, to, passwords))),
    reachedBy: (client) => Promise.all(SERVERS.map((server) => reaches(client, server))),
    /** For each server, the clients that its firewall names. */
    firewalls: () =>
      SERVERS.map((server) => {
        const rules = hosts[server].must("nft list ruleset");
        return Object.keys(CLIENTS).filter((name) => rules.includes(addressOf(CLIENTS[name])));
      }),
    alerts: () => received.split("\n").slice(0, -1).map(JSON.parse),
  };
}

const atAll = (value) => SERVERS.map(() => value);

test("guessers are locked out, users are not, and a console can let a client in", async (context) => {
  needNamespaces(context);
  for (const program of ["nft", SSHD, "ssh", "openssl", "setpriv"]) needProgram(context, program);
  const { admin, lateAdmin, script, unknownScript, guesser, lucky } = CLIENTS;
  const { coordinator, command, visit, visitAll, reachedBy, firewalls, alerts } =
    await startSshFleet();
  const round = async () => expect((await command(COORDINATOR, ["round", "ssh"])).status).toBe(0);
  const bansAt = async (host) => (await command(host, ["bans"])).stdout.split("\n").slice(0, -1);

  // All six fail at all three servers. Only the first script's address has logged in before.
  expect(await visitAll(script, [RIGHT])).toEqual(atAll("logged in"));
  for (const client of [script, unknownScript])
    expect(await visitAll(client, [])).toEqual(atAll("denied"));
  for (const client of [admin, lateAdmin])
    expect(await visitAll(client, [WRONG])).toEqual(atAll("denied"));
  for (const client of [guesser, lucky, lucky])
    expect(await visitAll(client, Array(5).fill(WRONG))).toEqual(atAll("denied"));

  expect(await visitAll(admin, [WRONG, RIGHT])).toEqual(atAll("logged in"));
  expect(await visit(lucky, 2, [RIGHT])).toBe("logged in");
  await round();

  const strangers = ["unknownScript", "guesser", "lucky"];
  const withLateAdmin = ["lateAdmin", ...strangers];
  await eventually(() => expect(firewalls()).toEqual([strangers, withLateAdmin, withLateAdmin]));
  expect(await Promise.all([guesser, lucky, lateAdmin].map(reachedBy))).toEqual([
    atAll(false),
    atAll(false),
    [true, false, false],
  ]);
  expect(await visitAll(admin, [RIGHT])).toEqual(atAll("logged in"));
  expect(await visitAll(script, [])).toEqual(atAll("denied"));

  // A login at one server ends the bans at the others, and nobody has to ask for a round.
  expect(await visit(lateAdmin, 1, [RIGHT])).toBe("logged in");
  await eventually(() => expect(firewalls()).toEqual(atAll(strangers)));
  expect(await visitAll(lateAdmin, [RIGHT])).toEqual(atAll("logged in"));

  // The guess that has worked raises the only such alert, and stays banned.
  await eventually(() =>
    expect(alerts().filter(({ type }) => type === "login")).toMatchObject([
      { rule: "ssh", login: { monitor: "m2", address: addressOf(lucky), user: "alice" } },
    ]),
  );
  await round();
  const banned = strangers.map((name) => addressOf(CLIENTS[name]));
  expect(await bansAt(COORDINATOR)).toEqual(banned);

  // With the coordinator dead, a monitor's folder still answers.
  await coordinator.kill();
  await eventually(async () => {
    const { stdout } = await command(3, ["status", "--output", "json"]);
    expect(JSON.parse(stdout)).toMatchObject({ running: true, connected: false, bans: 3 });
  });
  expect(await bansAt(3)).toEqual(banned);
  expect((await command(3, ["why", addressOf(guesser)])).stdout).toMatch(
    /^\S+ is banned\.\nThe rule ssh bans it[^]*Evidence at m3:\n.*Failed password for alice from 198\.51\.100\.66 /,
  );

  // This user may read every file, wherever the checkout is, but write none of the monitor's.
  const reader = ["--inh-caps", "--ambient-caps"].map((flag) => `${flag}=+dac_read_search`);
  const asNobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", ...reader];
  const refusal = await command(3, ["unban", addressOf(guesser)], asNobody);
  expect(refusal.status).toBe(1);
  expect(refusal.stderr).toMatch(/^error: cannot .*; run this as the \w+'s user, or as root\n$/);
  expect(firewalls()).toEqual(atAll(strangers));

  // The firewall has changed by the time that the command returns, and only at that server.
  expect((await command(3, ["unban", addressOf(guesser)])).stderr).toContain("Lifted 1 ban");
  expect(firewalls()).toEqual([strangers, strangers, ["unknownScript", "lucky"]]);
  expect(await visit(guesser, 3, [RIGHT])).toBe("logged in");
  expect(await reachedBy(guesser)).toEqual([false, false, true]);
});
