// The trial of a rule, held against a model that runs monitors' own windows minute by minute.
import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { findSources } from "../../src/detect/find-sources.js";
import { fieldsOf } from "../../src/events/text.js";
import { Allowlist } from "../../src/fleet/allowlist.js";
import { decideBans } from "../../src/fleet/ban-policy.js";
import { selectionOf, thresholdOf, writtenRules } from "../../src/fleet/rule.js";
import { TextStreamReader } from "../../src/ingest/follow/text-stream-reader.js";
import { countOf, hashKeyOf, stringAt, stringsOf } from "../../src/kernel/strings.js";
import { RuleTrial } from "../../src/lab/trial/rule-trial.js";
import { TRUSTED_ADDRESSES_MAX } from "../../src/limits.js";
import { LocalFindings } from "../../src/monitor/rules/local-findings.js";
import { RuleWindow } from "../../src/monitor/rules/rule-window.js";
import { folderWith } from "../support/cli.js";
import { seeded } from "../support/random.js";

const MINUTE = 60_000;
const START = Date.UTC(2019, 5, 1);
const MONITORS = ["a", "b", "c", "d"];
const ALLOW = ["198.51.100.9"];
const ADDRESSES = ["203.0.113.1", "203.0.113.2", "192.0.2.3", "2001:db8::1", "10.0.0.1", ...ALLOW];
const KEY = hashKeyOf(randomBytes(16));

const lineOf = ({ time, monitor, text }) =>
  `${new Date(time).toISOString()} ${monitor} sshd[1]: ${text}\n`;

/** A monitor as it runs live, but with the model's clock. */
function modelMonitor(name, rule, clock) {
  const window = new RuleWindow(rule, KEY);
  const moment = () => ({ now: clock.now, arrival: clock.now, since: clock.now - rule.windowMs });
  const add = (hits, details) => window.add(hits, details, moment().since);
  const subscribers = [{ selection: selectionOf(rule), destination: { moment, add }, count() {} }];
  const feed = { settings: { format: "syslog" }, subscribers: () => subscribers, since: () => 0 };
  const findings = new LocalFindings(rule, KEY, () => {});
  return { name, window, findings, reader: new TextStreamReader(feed) };
}

function model(rule, lines, end) {
  const clock = { now: START };
  const monitors = MONITORS.map((name) => modelMonitor(name, rule, clock));
  const threshold = thresholdOf(rule, monitors.length);
  const [found, banned, spared, guessed] = [new Map(), new Map(), new Set(), new Set()];
  /** The coordinator's record of each event's last round, by the event's id. */
  const latest = new Map();

  function round(now) {
    const held = monitors.map(({ window }) => {
      const set = window.freeze(KEY, now);
      return Array.from({ length: countOf(set) }, (_, i) => stringAt(set, i).toString("base64url"));
    });
    monitors.forEach(({ name, window, findings }, i) => {
      const holdersOf = (id) => MONITORS.filter((_, other) => held[other].includes(id));
      const ids = held[i].filter((id) => holdersOf(id).length >= threshold);
      const events = stringsOf(ids.map((id) => Buffer.from(id, "base64url")));
      findings.applyRound([events], "complete", window.events, now);
      fieldsOf(events).forEach((values, j) => {
        latest.set(ids[j], { target: values[0], at: now, holders: new Set(holdersOf(ids[j])) });
        note(found, values.join(" "), name, now, now);
      });
    });
  }

  function noteFacts({ name, window }, now) {
    window.settle(now);
    for (const { kind, id, events, address, at } of window.facts.all()) {
      if (kind === "guessed") guessed.add(`${at} ${name} ${address}`);
      if (kind !== "withdrawn") continue;
      if (rule.exact) for (const event of events) latest.get(event)?.holders.delete(name);
      window.facts.delete(kind, id);
    }
  }

  function noteBans({ name, window, findings }, now) {
    const running = [...latest.values()].filter(({ at }) => at + rule.block.forMs > now);
    const isUpheld = (target) =>
      running.some((one) => one.target === target && one.holders.size >= threshold);
    const exemptions = [
      ...ALLOW.map((range) => ({ range, reason: "allow-listed" })),
      ...running.flatMap(({ target }) =>
        isUpheld(target) ? [] : { range: target, reason: "withdrawn" },
      ),
      ...window.facts
        .all()
        .filter(({ kind }) => kind === "trusted")
        .map(({ address, until }) => ({ range: address, reason: "logged in", until })),
    ];
    const decision = decideBans(findings.banCandidates(), new Allowlist(exemptions, now), now);
    for (const { target } of decision.bans) note(banned, target, name, now, now + MINUTE);
    for (const target of decision.spared.keys()) spared.add(target);
  }

  for (let now = START; now < end; clock.now = now += MINUTE) {
    for (const monitor of monitors) {
      const own = lines.filter((line) => line.time === now && line.monitor === monitor.name);
      if (own.length > 0) monitor.reader.push(Buffer.from(own.map(lineOf).join("")));
      noteFacts(monitor, now);
    }
    if (now % rule.everyMs === 0) round(now);
    if (rule.block) for (const monitor of monitors) noteBans(monitor, now);
  }
  return {
    findings: Object.fromEntries(found),
    bans: Object.fromEntries(banned),
    spared: [...spared].filter((target) => !banned.has(target)).sort(),
    guessed: [...guessed].sort(),
  };
}

function note(spans, name, monitor, since, until) {
  const [first = since, , monitors = []] = spans.get(name) ?? [];
  spans.set(name, [first, until, [...new Set([...monitors, monitor])].sort()]);
}

async function trialOf(rule, files, reading = {}) {
  const trial = new RuleTrial(rule, ALLOW, reading);
  await trial.read(findSources([folderWith(files)]).monitors, () => {});
  return trial.run();
}

function summaryOf({ findings, bans, spared, guessedLogins }) {
  return {
    findings: Object.fromEntries(
      findings.map(({ event, firstSeen, lastSeen, monitors }) => [
        Object.values(event).join(" "),
        [firstSeen, lastSeen, monitors],
      ]),
    ),
    bans: Object.fromEntries(
      bans.map(({ target, since, until, monitors }) => [target, [since, until, monitors]]),
    ),
    spared: spared.map(({ target }) => target).sort(),
    guessed: guessedLogins.map((one) => `${one.time} ${one.monitor} ${one.address}`).sort(),
  };
}

function randomRule({ pick }) {
  const block = {
    for: pick(["2m", "10m", "30m"]),
    private: pick([false, true]),
    blind: true,
    ...pick([{}, {}, { trust_logins: false }, { trust_logins: "15m" }, { clear_on_login: false }]),
  };
  const rule = {
    name: "r",
    key: pick(["src_ip", "src_ip", "src_ip,user"]),
    prefix: pick(["32,128", "32,128", "24,64"]),
    threshold: pick([1, 2, 2, 3, "60%"]),
    window: pick(["4m", "20m", "40m"]),
    every: pick(["1m", "5m"]),
    min_hits: pick([1, 1, 2, 3]),
    exact: pick([true, true, true, false]),
    block: pick([block, block, block, block, undefined]),
  };
  return writtenRules.parse([rule])[0];
}

function randomLines({ pick, below }) {
  const loginsInTen = pick([1, 3]);
  const lines = Array.from({ length: pick([60, 200]) }, () => {
    const [user, from] = [pick(["bob", "bob", "bob", "bob", "ann", "eve"]), pick(ADDRESSES)];
    const failed = `Failed password for ${user} from ${from} port 1 ssh2`;
    const failure = pick([
      ...[failed, failed, failed],
      `message repeated 5 times: [ ${failed}]`,
      `Connection closed by authenticating user ${user} ${from} port 1 [preauth]`,
      `Connection closed by ${from} port 1 [preauth]`,
    ]);
    const text = below(10) < loginsInTen ? failed.replace("Failed", "Accepted") : failure;
    return { time: START + below(100) * MINUTE, monitor: pick(MONITORS), text };
  });
  return lines.sort((a, b) => a.time - b.time);
}

/** Each monitor's log in three files, of which the newest sorts first by its name. */
function rotatedFiles(lines) {
  const files = MONITORS.flatMap((name) => {
    const own = lines.filter(({ monitor }) => monitor === name).map(lineOf);
    const third = Math.ceil(own.length / 3);
    return [0, 1, 2].map((i) => [
      `${name}/auth.log.${2 - i}`,
      own.slice(i * third, (i + 1) * third).join(""),
    ]);
  });
  return Object.fromEntries(files);
}

test("a trial gives the findings and bans that live monitors would have had", async () => {
  const outcomes = new Set();
  for (let seed = 0; seed < 24; seed++) {
    const random = seeded(seed);
    const [rule, lines] = [randomRule(random), randomLines(random)];
    const result = await (seed % 2 === 0
      ? trialOf(rule, rotatedFiles(lines))
      : trialOf(rule, { all: lines.map(lineOf).join("") }, { monitorBy: "host" }));

    const end = lines.at(-1).time + rule.windowMs + rule.everyMs + (rule.block?.forMs ?? 0);
    expect(summaryOf(result), `seed ${seed}`).toEqual(model(rule, lines, end));
    for (const { lifted } of result.bans) outcomes.add(`lifted: ${lifted}`);
    for (const { reason } of result.spared) outcomes.add(reason);
    if (result.guessedLogins.length > 0) outcomes.add("guessed");
  }
  expect([...outcomes].sort()).toEqual([
    ...["allow-listed", "guessed", "lifted: logged in", "lifted: undefined", "lifted: withdrawn"],
    "private",
  ]);
});

test("an address loses its trust when a monitor has no more room for it", async () => {
  const [rule] = writtenRules.parse([{ name: "r", threshold: 1, block: "1h" }]);
  const line = (verb, user, from) =>
    lineOf({ time: START, monitor: "a", text: `${verb} password for ${user} from ${from} port 1` });
  const logins = Array.from({ length: TRUSTED_ADDRESSES_MAX + 1 }, (_, i) =>
    line("Accepted", "bob", `11.0.${i >> 8}.${i & 255}`),
  );
  const failures = ["11.0.0.0", "11.0.0.1"].map((from) => line("Failed", "rob", from));

  expect(await trialOf(rule, { a: [...logins, ...failures].join("") })).toMatchObject({
    bans: [{ target: "11.0.0.0" }],
    spared: [{ target: "11.0.0.1", reason: "logged in" }],
  });
});
