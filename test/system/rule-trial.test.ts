// `widespread detect --config`, as a user runs it.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT, SHARED, detectIn, folderWith, needShared, widespread } from "../support/cli.js";

const [GUESSER, ADMIN, OFFICE, LUCKY] = [66, 20, 1, 99].map((n) => `203.0.113.${n}`);
const RULES = `
allow: ${OFFICE}
rules:
  - { name: ssh, threshold: 3, window: 1h, block: 4h }
  - { name: dry, threshold: 100%, every: 1s, block: { for: 4h, dry_run: true } }
  - { name: names, key: [user], threshold: 3 }
`;

function logsOf(year) {
  const files = { "rules.yaml": RULES };
  for (const host of ["a", "b", "c"]) {
    const line = (minute, verb, user, from) =>
      `${year}-03-04T10:${minute}:00Z ${host} sshd[1]: ${verb} password for ${user} from ${from} port 1 ssh2\n`;
    const failures = [GUESSER, ADMIN, OFFICE, LUCKY, "10.0.0.1"].map((from) =>
      line(10, "Failed", "bob", from),
    );
    const logins = [
      line(20, "Accepted", "bob", ADMIN),
      line(20, "Failed", "bob", LUCKY).repeat(10),
      line(21, "Accepted", "bob", LUCKY),
    ];
    files[`logs/${host}/auth.log.1`] = failures.join("");
    if (host === "a") files[`logs/${host}/auth.log`] = logins.join("");
  }
  return files;
}

const trial = (files, ...flags) => detectIn(files, "logs", "--config", "rules.yaml", ...flags);

test.each([1999, 2099])("it shows whom a rule would have banned in %i, and whom not", (year) => {
  const { status, stdout, stderr } = trial(logsOf(year), "--rule", "ssh", "--output", "table");
  expect(status).toBe(0);
  expect(stdout.replaceAll(`${year}-03-04`, "YYYY-MM-DD")).toBe(
    [
      "TARGET        SINCE                 UNTIL                 LIFTED     MONITORS",
      "203.0.113.20  YYYY-MM-DDT10:10:00Z  YYYY-MM-DDT10:20:00Z  logged in  a, b, c",
      "203.0.113.66  YYYY-MM-DDT10:10:00Z  YYYY-MM-DDT15:10:00Z             a, b, c",
      "203.0.113.99  YYYY-MM-DDT10:10:00Z  YYYY-MM-DDT15:10:00Z             a, b, c\n",
    ].join("\n"),
  );
  expect(stderr).toContain("found 5 events at 3 or more of 3 monitors, and banned 3 targets");
  expect(stderr).toMatch(/spared:\n.*\n +10\.0\.0\.1 +private .*\n +203\.0\.113\.1 +allow-listed/);
  expect(stderr).toMatch(/guessing:\n.*\n +203\.0\.113\.99 +"bob" +\S+10:21:00Z +a\n/);
});

test("the forms for scripts have only the bans, and --stats has the rest", () => {
  const files = logsOf(2020);
  const stats = join(folderWith(), "stats.json");
  const plain = trial(files, "--rule", "dry", "--stats", stats);
  expect(plain.lines).toEqual([ADMIN, GUESSER, LUCKY]);
  expect(plain.stderr).toContain("But for its dry run");
  expect(JSON.parse(readFileSync(stats, "utf8"))).toMatchObject({
    threshold: 3,
    spared: [{ reason: "private" }, { target: OFFICE, reason: "allow-listed" }],
    guessedLogins: [{ address: LUCKY, monitor: "a", time: "2020-03-04T10:21:00.000Z" }],
  });

  const [since, until] = ["2020-03-04T10:10:00.000Z", "2020-03-04T15:10:00.000Z"];
  const linesIn = (form) => trial(files, "--rule", "ssh", "--output", form).lines;
  expect(linesIn("csv")[2]).toBe(`${GUESSER},${since},${until},,"a;b;c"`);
  expect(JSON.parse(linesIn("jsonl")[1])).toEqual({
    ...{ target: GUESSER, since, until },
    monitors: ["a", "b", "c"],
  });
});

test("a rule that does not block shows its findings", () => {
  expect(trial(logsOf(2020), "--rule", "names", "--output", "csv").lines).toEqual([
    "user,first,last,monitors",
    'bob,2020-03-04T10:10:00.000Z,2020-03-04T11:10:00.000Z,"a;b;c"',
  ]);
});

test("--since and --until bound the evidence, but an earlier login is still trusted", () => {
  const line = (day, verb, from) =>
    `2020-03-0${day} 10:00:00 h sshd[1]: ${verb} password for bob from ${from} port 1 ssh2\n`;
  const files = {
    "rules.yaml": "rules: [{ name: r, threshold: 1, block: 1h }]",
    "logs/a": [
      ...[line(1, "Accepted", ADMIN), line(1, "Failed", OFFICE)],
      ...[line(3, "Failed", ADMIN), line(3, "Failed", GUESSER)],
      ...[line(5, "Failed", LUCKY)],
    ].join(""),
  };
  const flags = ["--since", "2020-03-02", "--until", "2020-03-04", "--timezone", "+02:00"];
  expect(trial(files, ...flags, "--output", "csv").lines.slice(1)).toEqual([
    `${GUESSER},2020-03-03T08:00:00.000Z,2020-03-03T10:00:00.000Z,,a`,
  ]);
});

test("a proxy is spared, and with --trust-proxy its client is banned", () => {
  const clients = Array.from({ length: 9 }, (_, i) => `198.51.100.${i}`);
  const request = (client) =>
    `${OFFICE} - - [04/Mar/2020:10:00:00 +0000] "GET /x HTTP/1.1" 403 0 "-" "curl" "${client}"\n`;
  const files = {
    "rules.yaml": "rules: [{ name: r, threshold: 1, where: status = 403, block: 1h }]",
    "logs/a": [...clients, "-"].map(request).join(""),
  };
  const { lines, stderr } = trial(files);
  expect(lines).toEqual([]);
  expect(stderr).toMatch(/203\.0\.113\.1 +proxy/);
  expect(trial(files, "--trust-proxy", OFFICE).lines).toEqual(expect.arrayContaining(clients));
});

test("it warns of a window that a live monitor has no room for", () => {
  const files = { ...logsOf(2020), "rules.yaml": "rules: [{ name: r, max_events: 4 }]" };
  expect(trial(files, "--quiet").stderr).toMatch(/^warning: at a, b, c, the window holds more/);
});

test.each([
  ["logs --rule ssh", "--rule needs --config"],
  ["logs", "required option '-w, --threshold <n>'"],
  ["logs --config=rules.yaml", "several rules; choose one with --rule from ssh, dry, names"],
  ["logs --config rules.yaml --rule web", 'has no rule named "web"'],
  ["logs --config rules.yaml --rule ssh -w 2", "--threshold does not go with --config"],
  ["logs --config rules.yaml --rule ssh --min-hits 2", "set `min_hits` in rules.yaml"],
  ["logs --config rules.yaml --rule ssh --stats ./rules.yaml", "would overwrite"],
  ["logs/a logs/b --config rules.yaml --rule ssh", "needs 3 monitors, and the logs are of 2"],
])("detect %s is refused", (words, message) => {
  const { status, stdout, stderr } = detectIn(logsOf(2020), ...words.split(" "));
  expect([status, stdout]).toEqual([2, ""]);
  expect(stderr).toContain(message);
});

test("plain detect loads none of it", () => {
  expect(readFileSync(join(ROOT, "dist/detect.cjs"), "utf8")).not.toMatch(
    /LoginPolicy|require\("(zod|yaml)"\)/,
  );
});

test.for([1, 5])(
  "on a real log, with min_hits %i, the protections free no address that never logged in",
  (minHits, context) => {
    needShared(context);
    const log = join(SHARED, "data/logs/sshd_auth_vps.log");
    const text = readFileSync(log, "utf8");
    const addressesIn = (pattern) => new Set([...text.matchAll(pattern)].map(([, from]) => from));
    const loggedIn = addressesIn(/Accepted \S+ for \S+ from (\S+)/g);

    function outcomeWith(settings) {
      const rule = `{ name: r, threshold: 1, min_hits: ${minHits}, block: { for: 4h, ${settings} } }`;
      const cwd = folderWith({ rules: `rules: [${rule}]` });
      const flags = ["--config", "rules", "--output", "jsonl", "--stats", "stats"];
      const { status, lines } = widespread(["detect", log, ...flags], { cwd });
      expect(status).toBe(0);

      // With a threshold of one, all that the monitor holds is either banned or spared.
      const { spared } = JSON.parse(readFileSync(join(cwd, "stats"), "utf8"));
      const bans = lines.map((line) => JSON.parse(line));
      const ofStrangers = (list) => list.filter(({ target }) => !loggedIn.has(target));
      return { bans: ofStrangers(bans), spared: ofStrangers(spared) };
    }

    const protectedOutcome = outcomeWith("");
    expect(protectedOutcome).toEqual(outcomeWith("trust_logins: false, clear_on_login: false"));
    expect(loggedIn.size).toBeGreaterThan(0);
    expect(protectedOutcome.bans.length).toBeGreaterThan(10);
    if (minHits > 1) return;

    const banned = new Set(protectedOutcome.bans.map(({ target }) => target));
    const failed = addressesIn(/(?:Failed password for|Invalid user) .* from (\S+) port/g);
    expect([...failed].filter((from) => !banned.has(from) && !loggedIn.has(from))).toEqual([]);
  },
);
