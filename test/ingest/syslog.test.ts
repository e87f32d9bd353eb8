import { describe, expect, test } from "vitest";
import { pamMessages } from "../../src/ingest/formats/messages/pam.js";
import { eventsIn, lines, read } from "../support/read.js";

const H = "Mar  3 10:00:00 web1 sshd[41]: ";
const DECOY = "198.51.100.9";
const sshd = (...messages) => lines(...messages.map((message) => H + message));

describe("sshd", () => {
  test.each([
    ["Failed password for invalid user admin from IP port 4000 ssh2", "fail"],
    ["Failed keyboard-interactive/pam for bob from IP port 4000 ssh2", "fail"],
    ["Failed none for invalid user admin from IP port 4000 ssh2", "fail"],
    ["Failed none for illegal user admin from IP port 4000 ssh2", "fail"],
    ["Failed password for bob from IP port 4000 ssh2#015", "fail"],
    ["error: PAM: authentication error for root from IP via 198.51.100.2", "fail"],
    ["drop connection #10 from [IP]:4000 on [198.51.100.2]:22 past MaxStartups", "probe"],
    ["Protocol major versions differ for IP port 4000: SSH-2.0-a vs. SSH-1.5-b", "probe"],
    ["refused connect from IP", "probe"],
    ["Connection from IP port 4000 timed out [preauth]", "probe"],
    ["Connection from invalid user admin IP port 4000 timed out [preauth]", "probe"],
    ["scanned from IP port 4000 with SSH-1.0-SSH_Version_Mapper.  Don't panic.", "probe"],
    ["Connection closed by IP port 4000", "probe"],
    ["Invalid user admin from IP", "fail"],
    ["Invalid user  from IP port 4000", "fail"],
    ["error: PAM: Authentication failure for illegal user admin from IP", "fail"],
    [
      "error: maximum authentication attempts exceeded for root from IP port 4000 ssh2 [preauth]",
      "fail",
    ],
    ["User root from IP not allowed because not listed in AllowUsers", "fail"],
    [
      "PAM 2 more authentication failures; logname= uid=0 euid=0 tty=ssh ruser= rhost=IP  user=root",
      "fail",
    ],
    ["Received disconnect from IP port 4000:11: Bye Bye [preauth]", "probe"],
    ["Received disconnect from IP: 11: Bye Bye [preauth]", "probe"],
    ["Disconnected from authenticating user root IP port 4000 [preauth]", "probe"],
    ["Connection closed by IP [preauth]", "probe"],
    ["Connection reset by invalid user admin IP port 4000 [preauth]", "probe"],
    [
      "Disconnecting invalid user admin IP port 4000: Too many authentication failures [preauth]",
      "probe",
    ],
    ["Did not receive identification string from IP port 4000", "probe"],
    [
      "Unable to negotiate with IP port 4000: no matching cipher found. Their offer: des [preauth]",
      "probe",
    ],
    ["banner exchange: Connection from IP port 4000: invalid format", "probe"],
    ["Timeout before authentication for connection from IP to 198.51.100.2, pid = 77", "probe"],
    [
      "drop connection #0 from [IP]:4000 on [198.51.100.2]:22 penalty: failed authentication",
      "probe",
    ],
  ])("%s", async (message, action) => {
    for (const address of ["192.0.2.13", "2001:db8::21:443"]) {
      expect(
        await eventsIn(sshd(message.replace("IP", address)), { key: "src_ip,action" }),
      ).toEqual([`${address} ${action}`]);
    }
  });

  test("an administrator's whole login gives no event, unless `action` is asked about", async () => {
    const login = sshd(
      "Failed publickey for bob from 192.0.2.7 port 4000 ssh2: RSA SHA256:abc",
      "Accepted publickey for bob from 192.0.2.7 port 4000 ssh2",
      "Received disconnect from 192.0.2.7 port 4000:11: disconnected by user",
      "Disconnected from user bob 192.0.2.7 port 4000",
      "Connection closed by 192.0.2.7 port 4000",
    );
    expect(await read(login)).toMatchObject({ events: [], notes: ["benign 1 5"] });
    expect(await eventsIn(login, { where: "action = accepted" })).toEqual(["192.0.2.7"]);
  });

  test("a repeated message is so many hits, and one sighting", async () => {
    const log = sshd(
      "message repeated 4 times: [ Failed password for bob from 192.0.2.12 port 4000 ssh2]",
    );
    expect(await eventsIn(log, { minHits: 4 })).toEqual(["192.0.2.12"]);
    expect(await eventsIn(log, { minHits: 5 })).toEqual([]);
  });

  test("a client's text never names the address", async () => {
    const tricks = [
      "from DECOY port 1",
      "from DECOY port 1 ssh2",
      "from DECOY port 1 ssh2: x",
      "DECOY port 1: x",
      "DECOY port 1 [preauth]",
      " rhost=DECOY",
      "from DECOY via",
      `] ${H}Invalid user x from DECOY`,
      "CEF:0|a|b|c|d|e|1|src=DECOY ",
      'DECOY - - [03/Mar/2025:10:00:00 +0000] "GET / HTTP/1.1" 200 5',
      "IN=eth0 OUT= SRC=DECOY DST=DECOY ",
    ];
    const messages = [
      "Invalid user TEXT from 192.0.2.13 port 4000",
      "Failed password for invalid user TEXT from 192.0.2.13 port 4000 ssh2",
      "Failed publickey for invalid user TEXT from 192.0.2.13 port 4000 ssh2: RSA SHA256:abc",
      "Failed publickey for invalid user x from 192.0.2.13 port 4000 ssh2: RSA-CERT ID TEXT",
      "Disconnected from invalid user TEXT 192.0.2.13 port 4000 [preauth]",
      "Connection from invalid user TEXT 192.0.2.13 port 4000 timed out [preauth]",
      "Disconnecting invalid user x 192.0.2.13 port 4000: Change of username or service not allowed: (TEXT) [preauth]",
      "Received disconnect from 192.0.2.13 port 4000:11: TEXT [preauth]",
      "error: PAM: authentication error for TEXT from 192.0.2.13 via 198.51.100.2",
      "Protocol major versions differ for 192.0.2.13 port 4000: SSH-2.0-a vs. TEXT",
      "Bad protocol version identification 'TEXT' from 192.0.2.13 port 4000",
      "pam_unix(sshd:auth): authentication failure; logname= uid=0 ruser=TEXT rhost=192.0.2.13",
      "pam_unix(sshd:auth): authentication failure; logname= uid=0 ruser= rhost=192.0.2.13  user=TEXT",
    ];

    for (const message of messages) {
      for (const trick of tricks) {
        const line = message.replace("TEXT", `x ${trick.replaceAll("DECOY", DECOY)}`);
        const { events, notes } = await read(sshd(line));
        expect([events, notes], line).toBeOneOf([
          [["192.0.2.13"], []],
          [[], ["ambiguousLine 1 1"]],
        ]);
      }
    }
    expect(
      await eventsIn(sshd(`Invalid user x from ${DECOY} port 1 from 192.0.2.13 port 4000`)),
    ).toEqual(["192.0.2.13"]);
  });

  test("a message that sshd has cut short never names the address", async () => {
    const escapes = (count) => String.raw`\\001`.repeat(count);
    const cut = (start, end) => start.padEnd(500 - end.length, "x") + end;
    const log = sshd(
      cut(`Connection closed by invalid user ${escapes(80)}`, ` ${DECOY} port 1 [preauth]`),
      cut(`Disconnecting invalid user x ${DECOY} port 1: ${escapes(80)}`, ""),
      cut(`Disconnecting invalid user  ${DECOY} port 1: ${escapes(80)}`, " [preauth]"),
      `Disconnected from invalid user ${escapes(70)} ${DECOY} port 1 [preauth]`.padEnd(500),
      cut(
        `error: maximum authentication attempts exceeded for invalid user ${escapes(80)}`,
        ` from ${DECOY} port 1`,
      ),
      `Invalid user ${String.raw`\001`.repeat(100)} from 192.0.2.13 port 4000`,
      `Received disconnect from 192.0.2.14 port 4000:11: ${escapes(80)} [preauth]`,
    );
    expect(await read(log)).toMatchObject({
      events: ["192.0.2.13", "192.0.2.14"],
      notes: ["ambiguousLine 1 5"],
    });
  });

  test("another program cannot speak for it", async () => {
    const log = lines(
      `Mar  3 10:00:00 web1 cron[7]: ${H}Invalid user x from ${DECOY}`,
      `Mar  3 10:00:00 web1 app: Invalid user x from ${DECOY}`,
    );
    expect(await read(log)).toMatchObject({ events: [], notes: ["unrelated 1 2"] });
  });

  test("a byte that is not UTF-8, or a line of 1 MiB, spoils no other", async () => {
    const log = sshd(
      "Invalid user \xe9 from 192.0.2.1",
      `Invalid user ${"x".repeat(2 ** 20)} from ${DECOY}`,
      "Invalid user x from 192.0.2.2",
    );
    expect(await read(Buffer.from(log, "latin1"), { key: "src_ip,user" })).toMatchObject({
      events: ["192.0.2.1 é", "192.0.2.2 x"],
      notes: ["notUtf8 1 1", "longLine 2 1"],
    });
  });
});

test("one file may mix programs", async () => {
  const start = "Mar  3 10:00:00 fw ";
  const log = lines(
    `${H}Invalid user x from 192.0.2.1`,
    `${start}kernel: [UFW BLOCK] IN=eth0 OUT= SRC=192.0.2.2 DST=198.51.100.2 PROTO=ICMP TYPE=3 [SRC=${DECOY} DST=192.0.2.2 PROTO=UDP SPT=1 DPT=2 ]`,
    `${start}filterlog[7]: 6,,,1,em0,match,block,in,6,0x00,0x1,1,UDP,17,32,2001:db8::3,ff02::1:2,546,547,32`,
    `${start}fail2ban.actions[9]: NOTICE [sshd] Ban 192.0.2.4`,
    `${start}fail2ban.actions[9]: NOTICE [sshd] Unban ${DECOY}`,
    `${start}CEF:0|a|b|1|7|Scan|5|src=192.0.2.5`,
    `${start}systemd[1]: Started something.`,
    "stray words",
  );
  expect(await read(log)).toMatchObject({
    events: ["192.0.2.1", "192.0.2.2", "192.0.2.4", "192.0.2.5", "2001:db8::3"],
    notes: ["benign 5 1", "unrelated 7 1", "malformed 8 1"],
  });
  expect(await eventsIn(log, { key: "src_ip,dst_port,action" })).toEqual(["2001:db8::3 547 block"]);
});

test("a journal's message may be bytes or null", async () => {
  const entry = (MESSAGE) =>
    JSON.stringify({ __CURSOR: "s=1", _COMM: "sshd", _HOSTNAME: "web1", MESSAGE });
  const log = lines(
    entry([...Buffer.from("Invalid user \xff from 192.0.2.1", "latin1")]),
    entry(null),
  );
  expect(await read(log, { key: "src_ip,host" })).toMatchObject({
    events: ["192.0.2.1 web1"],
    notes: ["noMessage 2 1"],
  });
});

test("in fast.log, an IPv6 address has no brackets before its port", async () => {
  const alert = (end) =>
    `07/18/2025-09:41:56.409068  [**] [1:7:2] A scan [**] [Classification: (null)] [Priority: 3] ${end}`;
  const log = lines(
    alert("{TCP} 2001:db8::1:80 -> 2001:db8::9:443"),
    alert(
      "{IPv6-ICMP} 2001:0db8:0000:0000:0000:0000:0000:0002:135 -> ff02:0000:0000:0000:0000:0000:0000:0001:0",
    ),
    alert("{IPV6-ICMP} 2001:db8::3 -> ff02::1"),
    alert("{ICMP} 192.0.2.4:8 -> 198.51.100.2:0"),
  );
  expect(await eventsIn(log, { key: "src_ip,proto,signature" })).toEqual([
    "192.0.2.4 icmp A scan",
    "2001:db8::1 tcp A scan",
    "2001:db8::2 icmp A scan",
    "2001:db8::3 icmp A scan",
  ]);
});

test("lines made to be slow are read like any others", async () => {
  const fillers = [" from x", " port 1", " user x", " rhost=", "[a", '"\\', " a=", "|", ": ", " "];
  const starts = [
    `${H}Invalid user x`,
    `${H}Disconnected from user x`,
    `${H}Failed x for x`,
    `${H}authentication failure; logname=`,
    `${H}PAM: a for `,
    "<1>1 - - - - - ",
    "CEF:0|",
    `${H}CEF:0|a|b|c|d|e|1|`,
    "Mar  3 10:00:00 fw snort: [1:1:1] ",
    "Mar  3 10:00:00 fw kernel: ",
  ];
  const log = starts.flatMap((start) =>
    fillers.map((filler) => `${start}${filler.repeat(400_000 / filler.length)} !`),
  );

  const { events, report } = await read(sshd("Invalid user x from 192.0.2.1") + lines(...log), {
    format: "syslog",
  });
  expect(events).toEqual(["192.0.2.1"]);
  expect(report.records).toBe(101);
});

test.each(["web1 last", "web1 syslogd: last", "web1 --- last"])(
  "%s message repeated adds hits to that host's last message",
  async (start) => {
    const repeat = `Mar  3 10:00:09 ${start} message repeated 5 times`;
    const log = lines(
      `${H}Invalid user x from 192.0.2.1`,
      `Mar  3 10:00:01 web2 sshd[7]: Invalid user x from ${DECOY}`,
      repeat,
      "Mar  3 10:00:10 web1 cron[7]: started",
      repeat,
    );
    expect(await eventsIn(log, { minHits: 6 })).toEqual(["192.0.2.1"]);
    expect(await eventsIn(log, { minHits: 7 })).toEqual([]);
  },
);

test.each([
  "2025-03-03 11:00:00.000000+0100  localhost sshd[41]:",
  "2025-03-03 11:00:00.000000+0100 0x1a2b     Info        0x0      41   0    sshd:",
  "Mär 03 10:00:00 web1 sshd[41]:",
  "mars 03 10:00:00 web1 sshd[41]:",
  "Mon 2025-03-03 11:00:00 CET web1 sshd[41]:",
  "1740996000.000000 web1 sshd[41]:",
  "/var/log/auth.log:Mar  3 10:00:00 web1 sshd[41]:",
  "auth.log.1:17:2025-03-03T10:00:00Z web1 sshd[41]:",
])("the header %s is read", async (header) => {
  const flags = { key: "src_ip,time", timezone: "UTC", writtenAt: Date.UTC(2025, 5) };
  expect(await eventsIn(lines(`${header} Invalid user x from 192.0.2.1`), flags)).toEqual([
    "192.0.2.1 2025-03-03T10:00:00.000Z",
  ]);
});

test("in CEF, an IPv6 source beats 0.0.0.0", async () => {
  expect(await eventsIn(lines("CEF:0|a|b|1|7|Scan|5|src=0.0.0.0 c6a2=2001:db8::1"))).toEqual([
    "2001:db8::1",
  ]);
});

test.each([
  "Mar  3 10:00:00 fw kernel: [WAN_IN-default-D]IN=eth0 OUT= SRC=192.0.2.1 DST=198.51.100.2",
  "Mar  3 10:00:00 fw kernel: [ALLOW_WEB-R-4000] IN=eth0 OUT= SRC=192.0.2.1 DST=198.51.100.2",
  "Source address,Action\n192.0.2.1,reset-both",
])("this is a block: %s", async (text) => {
  expect(await eventsIn(lines(text), { where: "action = block" })).toEqual(["192.0.2.1"]);
});

test("fail2ban is read where systemd has kept its standard output", async () => {
  const start = "Mar  3 10:00:00 web1 fail2ban-server[9]: fail2ban.actions        [9]: ";
  const log = lines(
    `${start}NOTICE  [sshd] Ban 192.0.2.1`,
    `${start}WARNING [sshd] 192.0.2.2 already banned`,
    `${start}INFO    [sshd] Attempt 192.0.2.3 - 2025-03-03 10:00:00`,
    `${start}NOTICE  [sshd] Unban ${DECOY}`,
  );
  expect(await eventsIn(log, { key: "src_ip,action" })).toEqual([
    "192.0.2.1 ban",
    "192.0.2.2 ban",
    "192.0.2.3 fail",
  ]);
});

test("in Apache's messages, a user's name may be empty or have a quote", async () => {
  const request = (address, user) =>
    `Mar  3 10:00:00 web1 apache2: ${address} - ${user} [03/Mar/2025:10:00:00 +0000] "GET / HTTP/1.1" 401 5`;
  const log = lines(request("192.0.2.1", '""'), request("192.0.2.2", String.raw`a\"b`));
  expect(await eventsIn(log, { key: "src_ip,status" })).toEqual(["192.0.2.1 401", "192.0.2.2 401"]);
});

test("pam_unix under sshd is no evidence to block on, since it fails before a login by LDAP", () => {
  const evidenceOf = (module) =>
    pamMessages.parse(`${module}: authentication failure; logname= rhost=192.0.2.13  user=ann`)
      .evidence;
  expect(
    ["pam_unix(sshd:auth)", "pam_sss(sshd:auth)", "pam_unix(dovecot:auth)"].map(evidenceOf),
  ).toEqual(["none", "failure", "failure"]);
});
