// Which lines of sshd and PAM are logins, and which are failures.
import { expect, test } from "vitest";
import { REMEMBERED_LOGINS_MAX } from "../../src/limits.js";
import { marksIn } from "../support/evidence.js";
import { eventsIn } from "../support/read.js";

const from = (program) => (message) => `Mar  4 10:00:00 web ${program}[7]: ${message}`;
const sshd = from("sshd");
const pam = (module, result, service = "dovecot") =>
  `${module}(${service}:auth): authentication ${result}; logname= uid=0 euid=0 tty=x ruser= rhost=203.0.113.20  user=bob`;
const ACCEPTED = "Accepted password for bob from 203.0.113.20 port 4 ssh2";

test.each([
  ["Failed password for bob from 203.0.113.20 port 4 ssh2", "failure"],
  ["error: PAM: Authentication failure for bob from 203.0.113.20", "failure"],
  ["Connection closed by authenticating user bob 203.0.113.20 port 4 [preauth]", "failure"],
  [ACCEPTED, "login"],
  [`message repeated 2 times: [ ${ACCEPTED}]`, "login"],
  ["Accepted publickey for bob from 203.0.113.20 port 4 ssh2: ED25519 SHA256:abc", "login"],
  ["Accepted keyboard-interactive/pam for bob from 203.0.113.20 port 4 ssh2", "login"],
  ["Postponed publickey for bob from 203.0.113.20 port 4 ssh2 [preauth]", "none"],
  ["Partial publickey for bob from 203.0.113.20 port 4 ssh2: ED25519 SHA256:abc", "none"],
  ["Failed publickey for bob from 203.0.113.20 port 4 ssh2: ED25519 SHA256:abc", "none"],
  ["Disconnected from user bob 203.0.113.20 port 4", "none"],
  [pam("pam_sss", "success", "sshd"), "none"],
  [pam("pam_sss", "failure", "sshd"), "none"],
  [
    "PAM 2 more authentication failures; logname= tty=ssh ruser= rhost=203.0.113.20  user=bob",
    "none",
  ],
])("sshd: %s", (message, mark) => {
  expect(marksIn([[sshd(message)]])).toEqual([`${mark} 203.0.113.20 bob`]);
});

test("PAM's success and failure name the same user", () => {
  const marks = ["failure", "success"].flatMap((result) =>
    marksIn([[from("auth")(pam("pam_sss", result))]]),
  );
  expect(marks).toEqual(["failure 203.0.113.20 bob", "login 203.0.113.20 bob"]);
});

test("a client's text cannot fake a login, or choose its address", () => {
  const texts = [ACCEPTED, `] ${ACCEPTED}`, `x\n${ACCEPTED}`, pam("pam_sss", "success")];
  const messages = texts.flatMap((text) => [
    `Invalid user ${text} from 192.0.2.1 port 4`,
    `message repeated 2 times: [ Invalid user ${text} from 192.0.2.1 port 4]`,
    `Received disconnect from 192.0.2.1 port 4:11: message repeated 2 times: [ ${text}]`,
  ]);
  messages.push(
    "Accepted publickey for eve from 192.0.2.1 port 4 ssh2: RSA-CERT ID x from 203.0.113.20 port 4 ssh2",
  );
  const others = [ACCEPTED, pam("pam_sss", "success").replace("ruser=", "ruser= rhost=192.0.2.9")];

  const marks = marksIn([[...messages.map(sshd), ...others.map(from("app"))]]);
  expect(marks.length).toBeGreaterThan(messages.length);
  expect(marks.filter((mark) => mark.startsWith("login"))).toEqual([]);
});

test("a container's log has logins without headers, and a honeypot has none", () => {
  expect(marksIn([[ACCEPTED]])).toEqual(["login 203.0.113.20 bob"]);

  const success = `{"eventid":"cowrie.login.success","session":"a","src_ip":"192.0.2.1","username":"root"}`;
  expect(marksIn([[success]])).toEqual(["failure 192.0.2.1 root"]);
  expect(marksIn([[from("cowrie")(success)]])).toEqual(["none 192.0.2.1 root"]);
});

test("only the latest logins are remembered to tell a logout from a probe", async () => {
  const address = (i) => `2001:db8::1:${i.toString(16)}`;
  const log = Array.from({ length: REMEMBERED_LOGINS_MAX + 1 }, (_, i) =>
    ACCEPTED.replace("203.0.113.20", address(i)),
  );
  for (const i of [0, REMEMBERED_LOGINS_MAX]) log.push(`Connection closed by ${address(i)} port 4`);
  expect(await eventsIn(`${log.map(sshd).join("\n")}\n`)).toEqual([address(0)]);
});
