// Who is banned and who is not, with three monitors that read the logs of real programs.
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { needNamespaces, needProgram, run, widespread } from "../support/cli.js";
import { marksIn } from "../support/evidence.js";
import { eventually, failure, startFleet } from "../support/fleet.js";
import { host } from "../support/namespaces.js";
import { lines } from "../support/read.js";
import { JOURNALD, startJournalHost, startNginx } from "../support/servers.js";

const NAMES = ["a", "b", "c"];
const GUESSER = "192.0.2.66";
const BOB = "203.0.113.20";

/** `configOf` gives a monitor's file from the path of its log. By default it follows that log. */
async function blockingFleet(rule, configOf = (log) => `files: [${log}]`, more = "") {
  const fleet = await startFleet(
    `rules: [{ name: r, threshold: 3, window: 1h, every: 1d, block: 1h, ${rule} }]\n${more}`,
  );
  const logs = NAMES.map((name) => fleet.path(`${name}.log`));
  const monitors = [];
  for (const [i, name] of NAMES.entries()) {
    writeFileSync(logs[i], "");
    const action = `actions: { file: ${fleet.path(`${name}.bans`)} }`;
    writeFileSync(fleet.path(`${name}.yaml`), `${configOf(logs[i])}\n${action}`);
    monitors.push(
      fleet.monitor(name, await fleet.enroll(name), "--config", fleet.path(`${name}.yaml`)),
    );
  }
  await fleet.connected(NAMES.length);

  return {
    ...fleet,
    logs,
    monitors,
    append: (text) => logs.forEach((log) => appendFileSync(log, text)),
    /** Waits until the coordinator and every monitor ban exactly these. */
    bansOnly: (...targets) =>
      eventually(async () => {
        await fleet.round();
        const blocklist = await (await fleet.request("GET", "/blocklist")).text();
        const lists = NAMES.map((name) => readFileSync(fleet.path(`${name}.bans`), "utf8"));
        for (const list of [blocklist, ...lists]) expect(list).toBe(lines(...targets));
      }),
  };
}

test("behind Basic authentication, nginx's guessers are banned, and its users and proxy are not", async (context) => {
  needNamespaces(context);
  for (const program of ["nginx", "curl"]) needProgram(context, program);
  const [browser, pretender, proxy] = ["203.0.113.21", "192.0.2.67", "198.51.100.7"];
  const fleet = await blockingFleet('where: "status = 401"');
  const get = await startNginx(host(), fleet.logs, proxy);

  expect(get(browser, "/admin/", "--anyauth", "-u", "bob:right")).toBe(200);
  expect(get(BOB, "/admin/", "-u", "bob:rihgt")).toBe(401);
  expect(get(BOB, "/admin/", "-u", "bob:right")).toBe(200);

  // nginx logs the user of these successes, though it has not looked at the password.
  expect(get(pretender, "/admin/", "-u", "bob:guess")).toBe(401);
  expect(get(pretender, "/", "-u", "bob:guess")).toBe(200);
  expect(get(pretender, ":81/admin/", "-u", "bob:guess")).toBe(301);

  for (const n of [1, 2, 3]) expect(get(`192.0.2.${n}`, ":82/admin/", "-u", "bob:guess")).toBe(401);
  expect(get(GUESSER, "/admin/", "-u", "bob:guess")).toBe(401);

  await eventually(() =>
    expect(marksIn([readFileSync(fleet.logs[2], "utf8").trim().split("\n")])).toEqual([
      ...[`none ${browser}`, `login ${browser} bob`, `request ${BOB} bob`, `login ${BOB} bob`],
      ...Array(3).fill(`request ${pretender} bob`),
      ...Array(3).fill(`proxy ${proxy} bob`),
      `request ${GUESSER} bob`,
    ]),
  );
  await fleet.bansOnly(GUESSER, pretender);
  for (const monitor of fleet.monitors)
    expect(await monitor.logged(/`trust_proxy`/)).toMatchObject({ example: proxy });
});

test("with `trust_proxy`, the clients of a real proxy are judged as usual", async (context) => {
  needNamespaces(context);
  for (const program of ["nginx", "curl"]) needProgram(context, program);
  const proxy = "198.51.100.7";
  const configOf = (log) => `files: [{ path: ${log}, trust_proxy: ${proxy} }]`;
  const fleet = await blockingFleet('where: "status = 401"', configOf);
  const get = await startNginx(host(), fleet.logs, proxy);

  expect(get(BOB, ":82/admin/", "-u", "bob:rihgt")).toBe(401);
  expect(get(BOB, ":82/admin/", "-u", "bob:right")).toBe(200);
  for (const n of [1, 2, 3])
    expect(
      get(GUESSER, ":82/admin/", "-u", "bob:guess", "-H", `X-Forwarded-For: 192.0.2.${n}`),
    ).toBe(401);
  await fleet.bansOnly(GUESSER);
});

test("a user's entries in a real journal ban nobody and free nobody, and sshd's own count", async (context) => {
  needNamespaces(context);
  for (const program of [JOURNALD, "journalctl", "/usr/sbin/sshd", "ssh", "logger", "nsenter"])
    needProgram(context, program);
  const { directory, asBob, logIn } = await startJournalHost(host());
  const fleet = await blockingFleet("", () => `journal: { directory: ${directory} }`);

  const victim = "203.0.113.99";
  const failed = `Failed password for root from ${victim} port 4 ssh2`;
  const pam = `pam_unix(dovecot:auth): authentication failure; logname= ruser= rhost=${victim}  user=x`;
  expect(logIn(BOB, "bob")).toBe(true);
  expect(logIn(GUESSER, "oracle")).toBe(false);
  asBob(
    "logger -t sshd",
    lines(failed, `Accepted password for oracle from ${GUESSER} port 4 ssh2`),
  );
  asBob("logger -t auth", lines(pam));
  asBob("logger --journald", lines("SYSLOG_IDENTIFIER=sshd", `MESSAGE=${failed}`));
  asBob("systemd-cat -t sshd", lines(failed));

  const exported = () => run("journalctl", ["--directory", directory, "-o", "json"]);
  await eventually(() => {
    const marks = marksIn([exported().lines]);
    expect(marks.filter((mark) => mark === "forged")).toHaveLength(5);
    expect(marks).toEqual(expect.arrayContaining([`login ${BOB} bob`, `none ${BOB} bob`]));
  });
  await fleet.bansOnly(GUESSER);
  await fleet.monitors[0].logged(/forged.*`verify_writer: false`/);

  const detect = (...flags) =>
    widespread(["detect", "-", "-w", "1", "--output", "plain", ...flags], {
      input: exported().stdout,
    });
  expect(detect()).toMatchObject({ lines: [GUESSER], stderr: expect.stringContaining("forged") });
  expect(detect("--no-verify-writer").lines).toEqual([GUESSER, victim]);
});

test("a mail client is not banned for PAM's first answer, even if a round comes before the second", async () => {
  const fleet = await blockingFleet("");
  const pam = (module, result, address) =>
    `${new Date().toISOString()} mail auth: pam_${module}(dovecot:auth): authentication ${result}; logname= uid=0 euid=0 tty=dovecot ruser=bob rhost=${address} user=bob\n`;

  fleet.append((pam("unix", "failure", BOB) + pam("sss", "success", BOB)).repeat(50));
  fleet.append(pam("unix", "failure", GUESSER) + pam("unix", "failure", "203.0.113.21"));
  await fleet.bansOnly(GUESSER, "203.0.113.21");

  // A round makes the monitors read, so each of these pairs is split between two polls.
  for (let pairs = 0; pairs < 12; pairs++) {
    fleet.append(pam("sss", "success", "203.0.113.21") + pam("unix", "failure", "203.0.113.21"));
    await fleet.round();
  }
  fleet.append(pam("sss", "success", "203.0.113.21"));
  await fleet.bansOnly(GUESSER);
});

test("a client behind NAT64 never leads to a ban of all IPv4 clients", async () => {
  const fleet = await blockingFleet("prefix: 64");
  fleet.append(failure("64:ff9b::203.0.113.21") + failure("2001:db8::66"));
  await fleet.bansOnly("2001:db8::/64");
  expect(await fleet.list("/findings")).toContainEqual(
    expect.objectContaining({
      event: { src_ip: "64:ff9b::/64" },
      notBlocked: "shared by IPv4 clients",
    }),
  );
});

test("`allow` and `unban` of an IPv4 address cover it behind NAT64", async () => {
  const fleet = await blockingFleet("", undefined, "allow: [203.0.113.21]");
  fleet.append([21, 22, 23].map((n) => failure(`64:ff9b::203.0.113.${n}`)).join(""));
  await fleet.bansOnly("64:ff9b::cb00:7116", "64:ff9b::cb00:7117");

  expect(await fleet.command("unban", "203.0.113.22")).toMatchObject({ status: 0 });
  await fleet.bansOnly("64:ff9b::cb00:7117");
});
