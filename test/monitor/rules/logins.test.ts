// What logins do to a rule's window and to a monitor's bans, with a fake clock and a real store.
import { randomBytes } from "node:crypto";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { fieldsOf } from "../../../src/events/text.js";
import { writeToken } from "../../../src/fleet/join-token.js";
import { writtenRules } from "../../../src/fleet/rule.js";
import { TextStreamReader } from "../../../src/ingest/follow/text-stream-reader.js";
import { hashKeyOf } from "../../../src/kernel/strings.js";
import * as limits from "../../../src/limits.js";
import { MonitorState } from "../../../src/monitor/monitor-state.js";
import { SharedSource } from "../../../src/monitor/sources/shared-source.js";
import { folderWith } from "../../support/cli.js";
import { QUIET } from "../../support/fleet.js";

const [MINUTE, HOUR, DAY] = [60_000, 3600_000, 86_400_000];
const ADMIN = "203.0.113.20";
const TOKEN = writeToken({
  name: "web1",
  urls: ["wss://127.0.0.1:1"],
  trustsAuthorities: false,
  credential: "x",
  secret: { epoch: 0, value: "0123456789abcdef" },
});

beforeEach(() => {
  vi.useFakeTimers({ toFake: ["Date"], now: Date.UTC(2026, 2, 3) });
  return () => vi.useRealTimers();
});

const wait = (ms) => vi.setSystemTime(Date.now() + ms);
const sshd = (message, time = Date.now()) =>
  `${new Date(time).toISOString()} h sshd[1]: ${message}\n`;
const failed = (user, from = ADMIN, time) =>
  sshd(`Failed password for ${user} from ${from} port 1 ssh2`, time);
const accepted = (user, from = ADMIN, time) =>
  sshd(`Accepted password for ${user} from ${from} port 1 ssh2`, time);
const keyless = (user) =>
  sshd(`Connection closed by authenticating user ${user} ${ADMIN} port 1 [preauth]`);

/** A monitor with one rule, whose only source is `write`. */
function monitorWith(settings = {}) {
  const data = folderWith();
  let rule;
  let reader;
  const source = {
    name: "log",
    settings: { format: "syslog" },
    open(feed) {
      reader = new TextStreamReader(feed);
      return { lag: () => 0, problems: () => [], close() {} };
    },
  };

  const self = {
    start(changes = {}) {
      [rule] = writtenRules.parse([{ name: "r", block: "4h", ...settings, ...changes }]);
      const sources = [new SharedSource(source)];
      self.state = new MonitorState({ data, token: TOKEN, sources, log: QUIET, report() {} });
      self.state.membership.apply({ type: "rules", rules: [rule] });
      self.state.ruleSet.setRules([rule]);
      self.rule = self.state.ruleSet.named("r");
    },
    restart(changes) {
      self.state.save();
      self.state.store.close();
      self.start(changes);
    },
    write(...lines) {
      const bytes = Buffer.from(lines.flat().join(""));
      for (let at = 0; at < bytes.length; at += 2 ** 19)
        reader.push(bytes.subarray(at, at + 2 ** 19));
    },
    freeze: () => self.rule.freeze(hashKeyOf(randomBytes(16))),
    held: () =>
      fieldsOf(self.freeze())
        .map((values) => values.join(" "))
        .sort(),
    /** A round that finds all that this monitor holds. */
    round: () => self.rule.applyRound([self.freeze()], "complete"),
    banned: () => self.state.bans.decide(Date.now()).bans.map(({ target }) => target),
    facts: () =>
      self.rule.window.facts
        .all()
        .map(({ kind, address }) => `${kind} ${address}`)
        .sort(),
  };
  self.start();
  onTestFinished(() => self.state.store.close());
  return self;
}

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

test.each([
  ["in one batch", (monitor, lines) => monitor.write(lines)],
  ["line by line", (monitor, lines) => lines.forEach((line) => monitor.write(line))],
  [
    "with restarts",
    (monitor, lines) => lines.forEach((line) => (monitor.write(line), monitor.restart())),
  ],
])("logins are judged by the failures before them, %s", (_, feed) => {
  const outcomeOf = (lines) => {
    const monitor = monitorWith();
    feed(monitor, lines);
    return [
      monitor.held().length,
      monitor
        .facts()
        .map((fact) => fact.split(" ")[0])
        .join(),
    ];
  };
  const nine = times(9, () => failed("bob"));

  expect(outcomeOf([failed("bob"), accepted("bob")])[0]).toBe(0);
  expect(outcomeOf([...nine, accepted("bob")])[0]).toBe(0);
  expect(outcomeOf([...nine, failed("bob"), accepted("bob")])).toEqual([1, "guessed"]);
  expect(
    outcomeOf([
      sshd(`message repeated 10 times: [ Failed password for bob from ${ADMIN} port 1 ssh2]`),
      accepted("bob"),
    ]),
  ).toEqual([1, "guessed"]);
  expect(outcomeOf([failed("root"), failed("admin"), failed("test"), accepted("test")])).toEqual([
    1,
    "guessed",
  ]);
  // One other name is a slip. Its failure stays, and the address is trusted.
  expect(outcomeOf([failed("rob"), accepted("bob")])).toEqual([1, "trusted"]);
  expect(outcomeOf([failed("bob"), accepted("bob", "203.0.113.99")])).toEqual([1, "trusted"]);

  expect(outcomeOf([accepted("bob"), ...nine, ...times(20, () => keyless("bob"))])).toEqual([
    0,
    "trusted",
  ]);
  expect(outcomeOf([accepted("bob"), ...nine, failed("bob"), failed("bob")])).toEqual([1, ""]);
  expect(outcomeOf([accepted("bob"), failed("root"), failed("admin")])).toEqual([1, ""]);
  expect(
    outcomeOf([accepted("ann"), accepted("eve"), failed("ann"), failed("eve"), accepted("bob")]),
  ).toEqual([0, "trusted"]);
});

test("a guess that worked earns nothing later either, even if it is read long after", () => {
  const monitor = monitorWith();
  const then = Date.now() - 2 * DAY;
  monitor.write(
    times(20, () => failed("bob", ADMIN, then)),
    accepted("bob", ADMIN, then),
    accepted("bob"),
  );
  monitor.write(failed("bob"));
  expect([monitor.held(), monitor.facts()]).toEqual([[ADMIN], [`guessed ${ADMIN}`]]);
});

test("a login from before the window is trusted, for as long as trust_logins says", () => {
  const monitor = monitorWith({ block: { for: "1h", trust_logins: "2d" } });
  monitor.write(accepted("bob", ADMIN, Date.now() - DAY), keyless("bob"));
  expect(monitor.held()).toEqual([]);
  expect(monitor.rule.health().skipped).toMatchObject({ trustedLogin: 1 });

  wait(DAY);
  monitor.write(keyless("bob"));
  expect(monitor.held()).toEqual([ADMIN]);
});

test("a login ends this monitor's ban, and names only found events to the coordinator", () => {
  const monitor = monitorWith();
  monitor.write(failed("bob"));
  monitor.round();
  expect(monitor.banned()).toEqual([ADMIN]);

  monitor.write(accepted("bob"), failed("ann", "203.0.113.7"), accepted("ann", "203.0.113.7"));
  monitor.restart();
  expect(monitor.banned()).toEqual([]);
  expect(monitor.rule.reportableFacts().filter(({ kind }) => kind === "withdrawn")).toMatchObject([
    { address: ADMIN, events: [Buffer.of(0xf8, 203, 0, 113, 20).toString("base64url")] },
  ]);
});

test("a login withdraws only its own share of a network's event", () => {
  const monitor = monitorWith({ prefix: "24,64" });
  monitor.write(failed("root", "203.0.113.66"));
  wait(40 * MINUTE);
  monitor.write(failed("bob"), accepted("bob"));
  expect(monitor.held()).toEqual(["203.0.113.0/24"]);
  wait(21 * MINUTE);
  expect(monitor.held()).toEqual([]);
});

test("without clear_on_login, a failure that a login has explained is no sign of guessing", () => {
  const monitor = monitorWith({ block: { for: "1h", clear_on_login: false } });
  const lines = [failed("eve"), failed("ann"), accepted("eve"), accepted("bob")];
  const untrusting = monitorWith({
    block: { for: "1h", clear_on_login: false, trust_logins: false },
  });
  for (const line of lines) for (const one of [monitor, untrusting]) one.write(line);
  expect([monitor.facts(), untrusting.facts()]).toEqual([[`trusted ${ADMIN}`], []]);
});

test("each protection can be switched off", () => {
  const lines = [failed("bob"), accepted("bob")];
  const untrusting = monitorWith({ block: { for: "1h", trust_logins: false } });
  untrusting.write(lines);
  expect(untrusting.held()).toEqual([]);
  untrusting.write(failed("bob"));
  expect(untrusting.held()).toEqual([ADMIN]);

  const keeping = monitorWith({ block: { for: "1h", clear_on_login: false } });
  keeping.write(lines);
  expect([keeping.held(), keeping.facts()]).toEqual([[ADMIN], [`trusted ${ADMIN}`]]);
  keeping.restart({ block: { for: "1h", trust_logins: false } });
  keeping.round();
  expect(keeping.banned()).toEqual([ADMIN]);

  const counting = monitorWith({ block: undefined });
  counting.write(lines);
  expect([counting.held(), counting.facts()]).toEqual([[ADMIN], []]);
});

test("min_hits counts the hits within the window, across a restart", () => {
  const monitor = monitorWith({ block: undefined, min_hits: 3 });
  monitor.write(failed("bob"));
  wait(30 * MINUTE);
  monitor.write(failed("ann"));
  monitor.restart();
  expect(monitor.held()).toEqual([]);

  monitor.write(failed("bob"));
  expect(monitor.held()).toEqual([ADMIN]);
  wait(31 * MINUTE);
  expect(monitor.held()).toEqual([]);
});

test("no ban outlasts its rule when the clock jumps ahead and comes back", () => {
  const monitor = monitorWith({ block: "1h" });
  wait(DAY);
  monitor.state.checkClock();
  monitor.write(failed("root"));
  monitor.round();

  wait(-DAY);
  expect(monitor.state.checkClock()).toBe(DAY);
  monitor.restart();
  expect(monitor.banned()).toEqual([ADMIN]);
  wait(HOUR + 1);
  expect([monitor.banned(), monitor.held()]).toEqual([[], []]);
  wait(DAY - HOUR);
  expect(monitor.banned()).toEqual([]);
});

test("a flood of logins and failures stays within the limits, and loses no event", () => {
  const monitor = monitorWith();
  const address = (i) => `11.${i >> 16}.${(i >> 8) & 255}.${i & 255}`;
  const attackers = limits.EVIDENCE_ADDRESSES_MAX + 10_000;
  for (let first = 0; first < attackers; first += 4000) {
    monitor.write(times(20_000, (i) => failed(`u${i}`, address(first + (i % 4000)))));
    monitor.state.save();
  }
  monitor.write(times(2 * limits.TRUSTED_ADDRESSES_MAX, (i) => accepted("bob", address(1e6 + i))));
  monitor.write(times(4000, (i) => accepted("bob", address(attackers - 1 - i))));
  monitor.write(times(1000, (i) => accepted(`u${i}`)));
  monitor.restart();

  const { facts, hitLog } = monitor.rule.window;
  const countOf = (kind) => facts.all().filter((fact) => fact.kind === kind).length;
  expect([countOf("trusted"), countOf("guessed")]).toEqual([
    limits.TRUSTED_ADDRESSES_MAX,
    limits.FLAGGED_ADDRESSES_MAX,
  ]);
  expect(facts.all().at(-1).users).toHaveLength(limits.USERS_PER_ADDRESS_MAX);
  expect(hitLog.pages.reduce((total, page) => total + page.length, 0)).toBeLessThan(
    1.01 * limits.RECENT_FAILURES_MAX,
  );
  expect(monitor.held()).toHaveLength(attackers);

  const kept = times(attackers, (i) => monitor.state.store.evidence(address(i)).length);
  expect(kept.filter(Boolean).length).toBeLessThanOrEqual(limits.EVIDENCE_ADDRESSES_MAX);
  expect(kept.at(-1)).toBe(limits.EVIDENCE_LINES_MAX);
});
