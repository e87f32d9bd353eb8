import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { coordinatorConfig } from "../../src/coordinator/config.js";
import { thresholdOf, writtenRules } from "../../src/fleet/rule.js";
import { monitorConfig } from "../../src/monitor/config.js";
import { readConfig } from "../../src/platform/config-file.js";
import { Database } from "../../src/platform/database.js";
import { ROOT, folderWith, needProgram, run, widespread } from "../support/cli.js";

const read = (text, schema = coordinatorConfig) =>
  readConfig(join(folderWith({ "c.yaml": text }), "c.yaml"), schema);

test.each([
  ["threshold: 0", "neither a number of monitors"],
  ["threshold: 150%", "neither a number of monitors"],
  ["window: 60", "no length of time"],
  ["where: dst_port ==", "where: "],
  ["where: src_ip in (10.0.0.0/40)", "where: "],
  ["key: [src_ip, src_ip]", "stand once"],
  ["key: []", "key: "],
  ["scheme: bloom", "scheme: "],
  ["fp: 2", "fp: "],
  ["budget: lots", "such as 500kB"],
  ["prefix: 200", "IPv4 length"],
  ["treshold: 3", 'no setting "treshold"'],
  ["name: again", "unique"],
])("%s is a mistake on its own line", (setting, words) => {
  expect(() => read(`rules:\n  - name: r\n    ${setting}\n    exact: true\n`)).toThrow(
    new RegExp(`c\\.yaml:3: .*${words}`),
  );
});

test.each([
  ["rules:\n  - name: a\n  - name: a\n", ":3: name: two rules"],
  ["rules:\n  - name: a\n  - threshold: 3\n", ":3: name: it is missing"],
  ["\nrules:\n  - { name: a, fp: 0.1, budget: 1MB }\n", ":3: rules: give only one"],
  ["rules:\n  - { name: a, scheme: raw, exact: false }\n", "cannot be blind"],
  ["\n", "it is empty"],
  [Buffer.from("rules: [{ name: r, where: user = josé }]", "latin1"), "not UTF-8"],
  ["rules: [{ name: r, outbreak: true }]", "dst_port, which the key lacks"],
  ["rules: [{ name: r, key: user, block: 1h }]", "needs src_ip"],
  ["rules: [{ name: r, exact: false, block: 1h }]", "blind: true"],
  ['webhooks: [{ url: "http://:secret@example.org/" }]', "or password"],
  ["rules: []", "at least one"],
  ["listen: 7373", "HOST:PORT"],
  [`a: &a [1,1,1,1,1,1,1,1,1]\nb: &b [${"*a,".repeat(20)}]\nc: [${"*b,".repeat(20)}]`, "alias"],
  ["#".repeat(2 ** 20), "at most"],
  ["[".repeat(20_000), "c.yaml:1"],
])("a bad file is refused: %#", (text, words) => {
  expect(() => read(text)).toThrow(words);
});

test("a monitor's file is checked too", () => {
  const refusal = (text) => () => read(text, monitorConfig);
  expect(refusal("files:\n  - a.log\n  - { path: b.log, format: nope }")).toThrow(":3: format");
  expect(refusal("syslog: { listen: ':514' }")).toThrow("from: it is missing");
  expect(refusal("syslog: { listen: ':514', from: 10.0.0.0/33 }")).toThrow("not an address");
  expect(refusal("private: { secret_file: s, rules: [{ name: r }] }")).toThrow(
    "only in blind rules",
  );
});

test.each([
  ["25%", 40, 10],
  ["25%", 41, 11],
  ["1%", 10, 2],
  [0.07, 100, 7],
  [5, 2, 5],
])("a threshold of %s among %i monitors is %i", (threshold, enrolled, expected) => {
  expect(thresholdOf(writtenRules.parse([{ name: "r", threshold }])[0], enrolled)).toBe(expected);
});

test.each(["utf8", "utf16le"])("a file in %s with a byte-order mark is read", (encoding) => {
  expect(read(Buffer.from("\ufeffrules: [{ name: r }]\r\n", encoding)).rules[0].name).toBe("r");
});

test("a rule with a bound is still exact", () => {
  expect(read("rules: [{ name: r, fp: 0.01 }]").rules).toMatchObject([{ exact: true }]);
});

test("check-config says whether a file is fine", () => {
  const cwd = folderWith({
    good: "rules: [{ name: r }]",
    bad: "rules:\n  - { name: r, every: often }",
  });
  expect(widespread(["check-config", "good"], { cwd }).status).toBe(0);
  expect(widespread(["check-config", "bad"], { cwd })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("bad:2: every"),
  });
});

test("a database is migrated in one step, locked, and refused if it is from a later release", () => {
  const path = join(folderWith(), "a.db");
  const steps = ["CREATE TABLE t (a); INSERT INTO t VALUES (1)", "ALTER TABLE t ADD b DEFAULT 2"];
  new Database(path, steps.slice(0, 1)).close();
  expect(() => new Database(path, [...steps, "NONSENSE"])).toThrow("cannot use");

  const database = new Database(path, steps);
  expect(database.all("SELECT * FROM t")).toEqual([{ a: 1, b: 2 }]);
  expect(() => new Database(path, steps)).toThrow("in use by another process");
  database.close();
  expect(() => new Database(path, steps.slice(0, 1))).toThrow("later release");
});

const examplesIn = (page, language) =>
  [
    ...readFileSync(join(ROOT, "docs", page), "utf8").matchAll(
      new RegExp(`^\`{3}${language}\\n(.*?)^\`{3}`, "gms"),
    ),
  ].map((match) => match[1]);

test("the reference's examples are accepted", () => {
  const [coordinator, ...monitors] = examplesIn("configuration.md", "yaml");
  expect(read(coordinator).rules).toHaveLength(2);
  expect(monitors.map((text) => read(text, monitorConfig).files.length)).toEqual([2, 1]);
});

test("so are those about acting", () => {
  const [blocking, hits, dryRun, monitor] = examplesIn("acting.md", "yaml");
  expect(read(hits).rules[0].minHits).toBeGreaterThan(1);
  expect(read(dryRun).rules[0].block.dryRun).toBe(true);
  expect([read(blocking).webhooks.length, read(monitor, monitorConfig).actions.length]).toEqual([
    1, 3,
  ]);
});

test("so are those about alerts", () => {
  const [webhooks, outbreaks] = examplesIn("alerts.md", "yaml");
  expect(read(webhooks).webhooks).toHaveLength(3);
  expect(read(outbreaks).rules[0].outbreak).toEqual(
    read("rules: [{ name: r, key: [src_ip, dst_port] }]").rules[0].outbreak,
  );
});

test("systemd accepts the guide's units", (context) => {
  needProgram(context, "systemd-analyze");
  const [coordinator, monitor] = examplesIn("fleet.md", "ini");
  const cwd = folderWith({ "c.service": coordinator, "m.service": monitor });
  expect(run("systemd-analyze", ["verify", "./c.service", "./m.service"], { cwd })).toMatchObject({
    status: 0,
    stderr: expect.not.stringMatching(/[cm]\.service/),
  });
});
