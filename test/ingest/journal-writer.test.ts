// Only the program that a journal entry names may give events and logins under that name.
import { expect, test } from "vitest";
import { marksIn } from "../support/evidence.js";
import { lines, read } from "../support/read.js";

const PAM = "authentication failure; logname= uid=0 euid=0 tty=x ruser= rhost=192.0.2.1  user=bob";
const MESSAGES = {
  sshd: "Failed password for bob from 192.0.2.1 port 4 ssh2",
  "sshd-session": "Failed password for bob from 192.0.2.1 port 4 ssh2",
  auth: `pam_unix(dovecot:auth): ${PAM}`,
  logger: `pam_unix(dovecot:auth): ${PAM}`,
  "php-fpm": `pam_unix(php:auth): ${PAM}`,
  "fail2ban-server": "NOTICE [sshd] Ban 192.0.2.1",
  nginx: `192.0.2.1 - bob [04/Mar/2025:10:00:00 +0000] "GET / HTTP/1.1" 401 9`,
  kernel: "DROP IN=eth0 OUT= SRC=192.0.2.1 DST=192.0.2.2 PROTO=TCP SPT=1 DPT=22",
  cowrie: `{"eventid":"cowrie.login.failed","src_ip":"192.0.2.1"}`,
  vault: "CEF:0|a|b|1|2|c|3|src=192.0.2.1",
};

/** `trusted` is the fields as `UID=0 COMM=sshd`, with UNIT for _SYSTEMD_UNIT. */
function entry(program, trusted, MESSAGE = MESSAGES[program]) {
  const words = trusted.replace("UNIT=", "SYSTEMD_UNIT=").split(" ").filter(Boolean);
  const fields = Object.fromEntries(words.map((word) => `_${word}`.split("=")));
  return JSON.stringify({ __CURSOR: "s=1", SYSLOG_IDENTIFIER: program, MESSAGE, ...fields });
}

test.each([
  ["sshd", ""],
  ["sshd", "UID=0 COMM=sshd EXE=/usr/sbin/sshd UNIT=ssh.service"],
  ["sshd-session", "UID=0 COMM=sshd-session EXE=/usr/lib/openssh/sshd-session"],
  ["sshd", "UID=0 TRANSPORT=syslog"],
  ["sshd", "UID=0 COMM=dockerd EXE=/usr/bin/dockerd UNIT=docker.service"],
  ["sshd", "UID=105 COMM=sshd EXE=/usr/sbin/sshd UNIT=ssh.service"],
  ["sshd", "UID=1001 COMM=sshd EXE=/usr/sbin/sshd UNIT=git-ssh.service"],
  ["sshd", "UID=165536 COMM=sshd UNIT=docker-1f.scope"],
  ["sshd", "UID=1001 COMM=conmon EXE=/usr/bin/conmon UNIT=bastion.service"],
  ["auth", "UID=97 COMM=auth EXE=/usr/libexec/dovecot/auth UNIT=dovecot.service"],
  ["auth", "UID=97"],
  ["nginx", "UID=33 COMM=nginx EXE=/usr/sbin/nginx UNIT=session-4.scope SYSTEMD_OWNER_UID=1000"],
  ["nginx", "UID=33 COMM=logger EXE=/usr/bin/logger UNIT=nginx.service"],
  ["nginx", "UID=65534 COMM=nginx EXE=/usr/local/nginx/sbin/nginx"],
  ["nginx", "UID=1001 UNIT=nginx.service"],
  ["fail2ban-server", "UID=0 COMM=fail2ban-server EXE=/usr/bin/python3.11"],
  ["cowrie", "UID=1001 COMM=twistd EXE=/home/cowrie/env/bin/python UNIT=cowrie.service"],
  ["kernel", "TRANSPORT=kernel"],
  ["kernel", ""],
])("%s is real with: %s", async (program, trusted) => {
  expect(await read(lines(entry(program, trusted)))).toMatchObject({
    events: ["192.0.2.1"],
    notes: [],
  });
});

test.each([
  ...Object.keys(MESSAGES).map((program) => [program, "UID=1000 COMM=logger"]),
  ["sshd", "UID=1000"],
  ["sshd", "UID=1000 COMM=sshd EXE=/home/eve/sshd"],
  ["sshd", "UID=1000 COMM=sshd EXE=/usr/sbin/sshd UNIT=ssh.service"],
  ["sshd", "UID=1000 COMM=sshd EXE=/usr/sbin/sshd UNIT=cron.service"],
  ["sshd", "UID=1000 COMM=sshd EXE=/usr/sbin/sshd UNIT=user@1000.service"],
  ["sshd", "UID=1000 COMM=sshd EXE=/usr/sbin/sshd UNIT=jobs.service AUDIT_LOGINUID=1000"],
  ["sshd", "UID=1000 UNIT=docker-1f.scope SYSTEMD_OWNER_UID=1000"],
  ["sshd", "UID=1000 COMM=logger EXE=/usr/bin/logger UNIT=ssh.service"],
  ["sshd", "UID=33"],
  ["sshd", "UID=33 COMM=sshd EXE=/usr/sbin/sshd UNIT=nginx.service"],
  ["fail2ban-server", "UID=33"],
  ["auth", "UID=65534"],
  ["auth", "UID=33 COMM=auth EXE=/tmp/auth"],
  ["auth", "UID=33 COMM=python3 EXE=/usr/bin/python3.11 UNIT=shop.service"],
  ["logger", "UID=33 COMM=logger EXE=/usr/bin/logger"],
  ["php-fpm", "UID=1002 COMM=php-fpm8.2 EXE=/usr/sbin/php-fpm8.2 UNIT=php8.2-fpm.service"],
  ["kernel", "UID=0 TRANSPORT=syslog"],
])("%s is forged with: %s", async (program, trusted) => {
  const log = lines(entry(program, trusted));
  expect(await read(log)).toMatchObject({ events: [], notes: ["forged 1 1"] });
  expect(await read(log, { verifyWriter: false })).toMatchObject({
    events: ["192.0.2.1"],
    notes: [],
  });
});

test("a forged success is no login, and cancels no failure", () => {
  const log = [
    entry("auth", "UID=0"),
    entry("auth", "UID=1000", MESSAGES.auth.replace("unix", "sss").replace("failure", "success")),
    entry("auth", "UID=1000", "pam_winbind(dovecot:auth): user 'bob' granted access"),
    entry("sshd", "UID=1000", MESSAGES.sshd.replace("Failed", "Accepted")),
  ];
  expect(marksIn([log])).toEqual(["forged", "forged", "forged", "failure 192.0.2.1 bob"]);
});

test("the end of a session, which sshd logs as its user, is no forgery and no event", async () => {
  const messages = [
    "Disconnected from user bob 192.0.2.1 port 4",
    "Connection closed by 192.0.2.1 port 4",
  ];
  const log = messages.map((message) => entry("sshd", "UID=1000 COMM=sshd", message));
  expect(await read(lines(...log))).toMatchObject({ events: [], notes: ["benign 1 2"] });
});
