// A failure of pam_unix that a later module makes good was never a failure.
import { describe, expect, test } from "vitest";
import { PAM_LINES_APART_MAX } from "../../src/limits.js";
import { liveReader, marksIn } from "../support/evidence.js";
import { eventsIn, lines, read } from "../support/read.js";

const BOB = "203.0.113.20";
const EVE = "192.0.2.66";
const pam = (module, result, address = BOB) =>
  `pam_${module}(dovecot:auth): authentication ${result}; logname= uid=0 euid=0 tty=dovecot ruser=bob rhost=${address}  user=bob`;
const FAILED = pam("unix", "failure");
const ACCEPTED = pam("sss", "success");
const WINBIND = "pam_winbind(dovecot:auth): user 'EXAMPLE\\bob' granted access";
const SUCCESSES = [
  ACCEPTED,
  WINBIND,
  "pam_krb5(dovecot:auth): user bob authenticated as bob@EXAMPLE.ORG",
  "pam_ldap(dovecot:auth): authentication succeeded",
];

const syslog = (message, pid = 7, minute = 10) =>
  `Mar  4 10:${minute}:00 mail auth${pid ? `[${pid}]` : ""}: ${message}`;
const rfc5424 = (message, pid = 7, minute = 10) =>
  `<85>1 2025-03-04T10:${minute}:00Z mail auth ${pid} - - ${message}`;
const journal = (MESSAGE, pid = 7, minute = 10) =>
  JSON.stringify({
    __REALTIME_TIMESTAMP: `${1741082400 + 60 * minute}000000`,
    ...{ _UID: "0", _PID: `${pid}`, SYSLOG_IDENTIFIER: "auth", MESSAGE },
  });
const inSyslog = (...messages) => messages.map((message) => syslog(message));

describe.each([syslog, rfc5424, journal])("%o", (line) => {
  test.each(SUCCESSES)("a failure is cancelled by: %s", async (success) => {
    const log = [line(FAILED), line(pam("unix", "failure", EVE), 8), line("other"), line(success)];
    for (const sizes of [undefined, [1], [170]]) {
      const { events, notes, report } = await read(lines(...log), { sizes });
      expect(events).toEqual([EVE]);
      expect(notes).toContain("laterSuccess 1 1");
      expect(report.records).toBe(4);
    }
    expect(marksIn(log.map((one) => [one]))).toEqual([
      "unrelated",
      "laterSuccess",
      `login ${BOB} bob`,
      `failure ${EVE} bob`,
    ]);
  });

  test("a success of another process, address or time cancels nothing", async () => {
    for (const success of [
      line(ACCEPTED, 8),
      line(pam("sss", "success", EVE)),
      line(ACCEPTED, 7, 12),
    ])
      expect(await eventsIn(lines(line(FAILED), success))).toEqual([BOB]);
  });
});

test("a wrong password is one guess, and comes before the login that follows it", () => {
  const log = inSyslog(FAILED, pam("sss", "failure"), FAILED, ACCEPTED);
  const marks = [`failure ${BOB} bob`, `none ${BOB} bob`, "laterSuccess", `login ${BOB} bob`];
  expect(marksIn([log])).toEqual(marks);
  expect(marksIn(log.map((line) => [line]))).toEqual(marks);
});

test("a mail client that logs in 50 times, on several connections at once, has no failure", async () => {
  const repeated = (message) => `message repeated 2 times: [ ${message}]`;
  const three = [FAILED, repeated(FAILED), ACCEPTED, repeated(ACCEPTED)];
  const messages = Array(10)
    .fill([...three, FAILED, FAILED, ACCEPTED, ACCEPTED])
    .flat();
  const log = messages.map((message) => syslog(message, 0));
  for (const sizes of [undefined, [333]])
    expect(await eventsIn(lines(...log), { sizes })).toEqual([]);
});

test("a success with no address never makes a guesser's attempt a login", () => {
  const denied = "pam_winbind(dovecot:auth): user 'bob' denied access (incorrect password)";
  const guess = pam("unix", "failure", EVE);
  for (const log of [
    [FAILED, guess, WINBIND].map((message) => syslog(message, 0)),
    inSyslog(guess, denied, WINBIND),
    inSyslog(denied, guess, WINBIND),
  ])
    expect(marksIn([log]).filter((mark) => mark.startsWith("login"))).toEqual([]);
});

test("under sshd, Accepted cancels the failure before a module that logs nothing", async () => {
  const sshd = (message) => `Mar  4 10:00:00 web sshd[7]: ${message}`;
  const failed = sshd(FAILED.replace("dovecot:", "sshd:"));
  const [refused, accepted] = ["Failed", "Accepted"].map((word) =>
    sshd(`${word} password for bob from ${BOB} port 4 ssh2`),
  );
  expect(await eventsIn(lines(failed, accepted))).toEqual([]);
  expect(await eventsIn(lines(failed, refused, accepted), { minHits: 2 })).toEqual([BOB]);
});

test("Dovecot's own login follows each failure in turn, and names the same user", () => {
  const login = `Mar  4 10:10:00 mail dovecot: imap-login: Login: user=<bob>, method=PLAIN, rip=${BOB}, lip=192.0.2.1, TLS`;
  const pair = [syslog(FAILED.replace("  user=bob", "")), login];
  const marks = [`failure ${BOB} bob`, `login ${BOB} bob`];
  expect(marksIn([[...pair, ...pair]])).toEqual([...marks, ...marks]);
});

test("a failure waits for a limited number of lines", () => {
  const others = Array(PAM_LINES_APART_MAX).fill(syslog("other"));
  expect(marksIn([[syslog(FAILED)], others, [syslog(ACCEPTED)]])[0]).toBe(`failure ${BOB} bob`);
});

test("a monitor joins a pair in one chunk, and holds no failure back beyond its read position", () => {
  const { counts, reader, push } = liveReader();
  push(lines(...Array(101).fill(syslog("other")), syslog(FAILED)), true);
  push(`${syslog(FAILED)}\n${syslog(ACCEPTED)}\nMar`);
  expect(counts).toEqual({ records: 2, events: 0, laterSuccess: 1, benign: 1 });

  push(`${syslog(FAILED).slice(3)}\nMar`);
  expect(counts).toMatchObject({ records: 3, events: 1 });
  expect(reader.canSkipAhead).toBe(true);
});
