// What a web server's requests prove, in an access log and through syslog.
import { describe, expect, test } from "vitest";
import { Notes, noteTextForMonitor } from "../../src/ingest/notes.js";
import { CHALLENGES_MAX, FORWARDING_PEERS_MAX } from "../../src/limits.js";
import { liveReader, marksIn } from "../support/evidence.js";
import { eventsIn, lines, read } from "../support/read.js";

const BOB = "203.0.113.20";
const PROXY = "198.51.100.7";

function inFile(status, more = {}) {
  const { peer = BOB, user = "-", request = "GET /admin", minute = 10, forwarded = "-" } = more;
  return `${peer} - ${user} [04/Mar/2025:10:${minute}:00 +0000] "${request} HTTP/1.1" ${status} 9 "-" "curl" "${forwarded}"`;
}
const inSyslog = (status, more = {}) =>
  `Mar  4 10:${more.minute ?? 10}:00 web nginx: ${inFile(status, more)}`;
const kindsIn = (blocks, settings) => marksIn(blocks, settings).map((mark) => mark.split(" ")[0]);

describe.each([inFile, inSyslog])("%o", (line) => {
  const asBob = (status, more) => line(status, { user: "bob", ...more });
  const forClient = (n, more) => line(403, { peer: PROXY, forwarded: `192.0.2.${n}`, ...more });

  test("a browser's first question is no evidence, a wrong password is, and the right one is a login", async () => {
    const log = [line(401), asBob(401), asBob(200), asBob(200)];
    const marks = [`none ${BOB}`, `request ${BOB} bob`, `login ${BOB} bob`, `request ${BOB} bob`];
    expect(marksIn([log])).toEqual(marks);
    expect(marksIn(log.map((one) => [one]))).toEqual(marks);
    expect(kindsIn([[line(401), asBob(304)]], { anonymous401: true })).toEqual([
      "request",
      "login",
    ]);
    expect(await eventsIn(lines(line(401)), { where: "status = 401" })).toEqual([BOB]);
  });

  test.each([
    ["another page", 200, { request: "GET /" }],
    ["another query", 200, { request: "GET /admin?public" }],
    ["another method", 204, { request: "OPTIONS /admin" }],
    ["another address", 200, { peer: "192.0.2.1" }],
    ["a later hour", 200, { minute: 59 }],
    ["no user", 200, { user: "-" }],
    ["an empty user", 200, { user: '""' }],
    ["a redirect", 301, {}],
    ["a refusal", 403, {}],
  ])("%s proves no password", (_, status, more) => {
    expect(kindsIn([[line(401), asBob(status, more)]])).toEqual(["none", "request"]);
  });

  test("a peer is a proxy from its third client on, and for the whole of that batch", () => {
    const notes = new Notes();
    const blocks = [
      [forClient(1)],
      [forClient(2), asBob(401), forClient(3)],
      [line(404, { peer: PROXY })],
    ];
    expect(kindsIn(blocks, { notes })).toEqual(["request", "proxy", "request", "proxy", "proxy"]);
    expect(notes.list()).toMatchObject([{ kind: "sparedProxy", example: PROXY }]);
    expect(noteTextForMonitor("sparedProxy")).toContain("`trust_proxy`");
    expect(kindsIn(blocks, { detectProxies: false })).not.toContain("proxy");
  });

  test.each([
    ["changes only its own part of the header", (n) => `192.0.2.${n}, 192.0.2.99`],
    ["names private clients", (n) => `10.0.0.${n}`],
    ["names no addresses", (n) => `client${n}`],
    ["changes only the port", (n) => `192.0.2.1:4000${n}`],
    ["is a client that the server has found behind a proxy", (n) => `${PROXY}, 192.0.2.${n}`],
    ["is served by several upstream servers", (n) => `192.0.2.${n}:443`],
  ])("a peer that %s is no proxy", (_, header) => {
    const log = [1, 2, 3, 4].map((n) => forClient(n, { forwarded: header(n) }));
    expect(kindsIn([log])).toEqual(Array(4).fill("request"));
  });

  test("a guesser cannot turn into a proxy", () => {
    const log = [asBob(401, { peer: PROXY }), ...[1, 2, 3, 4].map((n) => forClient(n))];
    expect(kindsIn([log])).toEqual(Array(5).fill("request"));
  });

  test("behind trusted proxies each client is judged alone, and no other peer is a proxy", () => {
    const via = (peer, forwarded) => ({ peer, forwarded });
    const log = [
      asBob(401, via(PROXY, BOB)),
      asBob(200, via(PROXY, `${BOB}, 192.0.2.1`)),
      asBob(200, via("192.0.2.2", BOB)),
      asBob(200, via("198.51.100.8", BOB)),
      ...[1, 2, 3].map((n) => forClient(n, { peer: "192.0.2.66" })),
    ];
    expect(marksIn([log], { proxies: ["198.51.100.0/24"] })).toEqual([
      `request ${BOB} bob`,
      "request 192.0.2.1 bob",
      "request 192.0.2.2 bob",
      `login ${BOB} bob`,
      ...Array(3).fill("request 192.0.2.66"),
    ]);
  });

  test("a monitor recognises a proxy in a log that grows line by line", () => {
    const { counts, push } = liveReader({ needsEvidence: true });
    for (const n of [1, 2]) push(lines(forClient(n)));
    expect(counts.sparedProxy).toBeUndefined();
    push(lines(forClient(3)));
    expect(counts.sparedProxy).toBe(1);
  });
});

test.each([
  (host, line) => `${host}:443 ${line}`,
  (host, line) => `${line} "${host}" 0.${host.length}`,
])("a success on another virtual host proves no password", (withHost) => {
  const success = inFile(200, { user: "bob" });
  const log = [
    withHost("admin.example.org", inFile(401)),
    withHost("www.example.org", success),
    withHost("admin.example.org", success),
  ];
  expect(kindsIn([log])).toEqual(["none", "request", "login"]);
});

test("X-Forwarded-For in front of the peer shows a proxy too", () => {
  const log = [1, 2, 3].map((n) => `192.0.2.${n} ${inFile(403, { peer: PROXY }).slice(0, -4)}`);
  expect(marksIn([log])).toEqual(Array(3).fill(`proxy ${PROXY}`));
});

test("detect counts a public proxy, and points it out", async () => {
  const log = [1, 2, 3].map((n) => inFile(403, { peer: PROXY, forwarded: `192.0.2.${n}` }));
  expect(await read(lines(...log))).toMatchObject({ events: [PROXY], notes: ["behindProxy 0 1"] });
});

test("a flood displaces old 401s, and no proxy", () => {
  const forwards = (peer, n) => inFile(401, { peer, forwarded: `192.0.2.${n}` });
  const start = [inFile(401), ...[1, 2, 3].map((n) => forwards(PROXY, n))];
  const length = Math.max(CHALLENGES_MAX, FORWARDING_PEERS_MAX) + 1;
  const flood = Array.from({ length }, (_, i) => forwards(`2001:db8::${i.toString(16)}`, 1));
  const end = [inFile(200, { user: "bob" }), forwards(PROXY, 1)];
  expect(kindsIn([start, flood, end]).slice(-2)).toEqual(["request", "proxy"]);
});
