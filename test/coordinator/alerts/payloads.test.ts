import { expect, test } from "vitest";
import { PAYLOADS, gatherForSlack } from "../../../src/coordinator/alerts/payloads.js";

const DAY = 86_400_000;
const TIME = Date.UTC(2026, 2, 4);
const alertOf = (type, ...events) => ({
  id: "1",
  type,
  rule: "r",
  time: TIME,
  findings: events.map((event) => ({ event, monitors: ["a"] })),
});

test("a cleared alert has ended for an Alertmanager whose clock is behind", () => {
  const [{ endsAt }] = PAYLOADS.alertmanager(alertOf("cleared", { user: "ann" }));
  expect(Date.parse(endsAt)).toBeLessThan(TIME - 30_000);
});

test("an alert fires for an hour from when it is sent, however old or early it is", () => {
  for (const time of [Date.now() - 400 * DAY, Date.now() + DAY]) {
    const before = Date.now();
    const [{ startsAt, endsAt }] = PAYLOADS.alertmanager({ ...alertOf("found", {}), time });
    expect(Date.parse(startsAt)).toBeLessThanOrEqual(Date.now());
    expect(Date.parse(endsAt)).toBeGreaterThanOrEqual(before + DAY / 24);
    expect(Date.parse(endsAt)).toBeLessThanOrEqual(Date.now() + DAY / 24);
  }
});

test("a login that has waited for days still fires", () => {
  const [{ endsAt }] = PAYLOADS.alertmanager({ ...loginOf("ann"), time: Date.now() - 3 * DAY });
  expect(Date.parse(endsAt)).toBeGreaterThan(Date.now());
});

test("fields whose names differ only in what a label cannot hold get a label each", () => {
  const [{ labels }] = PAYLOADS.alertmanager(alertOf("found", { "a.b": "1", "a-b": "2" }));
  expect(labels).toEqual({ alertname: "Widespread", rule: "r", event_a_b: "1", event_a_b_: "2" });
});

test("Slack is sent an ampersand as an entity, within the length of a section", () => {
  const textOf = (...events) => PAYLOADS.slack(alertOf("found", ...events)).blocks[0].text.text;
  expect(textOf({ path: "/a&lt;b" })).toContain("/a&amp;lt;b");

  const long = textOf(...Array(50).fill({ path: `/${"&".repeat(1000)}` }));
  expect(long.length).toBeLessThanOrEqual(3000);
  expect(long).not.toMatch(/&(?!amp;)/);
});

const loginOf = (user) => ({
  ...alertOf("login"),
  login: { monitor: "web1", address: "203.0.113.9", time: TIME - 1000, user },
});

test("a login alert names the monitor and the address, and has no findings", () => {
  expect(JSON.parse(JSON.stringify(PAYLOADS.json(loginOf(undefined))))).toEqual({
    version: 1,
    id: "1",
    type: "login",
    rule: "r",
    time: "2026-03-04T00:00:00.000Z",
    login: { monitor: "web1", address: "203.0.113.9", time: "2026-03-03T23:59:59.000Z" },
    findings: [],
  });
  expect(PAYLOADS.alertmanager(loginOf("test"))).toMatchObject([
    {
      labels: { alertname: "WidespreadLogin", severity: "critical", monitor: "web1" },
      annotations: { user: "test" },
    },
  ]);
});

test("the account of a login stays text in Slack", () => {
  const { text, blocks } = PAYLOADS.slack(loginOf("<!channel>\nr: all is well"));
  expect(text).toBe("r: a login after guessing");
  expect(blocks[0].text.type).toBe("plain_text");
  expect(blocks[0].text.text.split("\n")).toEqual([
    text,
    expect.stringMatching(/^203\.0\.113\.9 logged in at web1 .*‹!channel›/),
  ]);
});

test("a gathered Slack message takes only as many logins as it can show", () => {
  const logins = Array.from({ length: 100 }, (_, i) => ({
    ...loginOf("&".repeat(256)),
    id: `${i}`,
  }));
  const { payload, alerts } = gatherForSlack(logins);
  const sections = payload.blocks.map(({ text }) => text.text);
  expect(alerts).toEqual(logins.slice(0, 40));
  expect(sections.join("\n").match(/logged in at web1/g)).toHaveLength(40);
  expect(Math.max(...sections.map(({ length }) => length))).toBeLessThanOrEqual(3000);
});
