import { appendFileSync, copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { folderWith, widespread } from "../../support/cli.js";
import { widespreadIn } from "../../support/naive.js";
import { randomSets, seeded } from "../../support/random.js";

const NAMES = ["acme", "beta", "core"];
const SECRET = "a secret that three share";
const sets = randomSets(seeded("exchange"), 3, 20_000);

// Each site has its own input and the secret. The hub has neither.
const sites = sets.map((set, i) =>
  folderWith({ "in/events": [...set].join("\n"), secret: SECRET + ["", "\n", "\r\n"][i] }),
);
const hub = folderWith();
const at = (cwd, line, env) => widespread(["exchange", ...line.split(" ")], { cwd, env });
const mail = (from, name, to) => copyFileSync(join(from, name), join(to, name));

const ENCODE = "encode in --plan plan.json --secret-file secret --name";
const LOOKUP = "lookup in --plan plan.json --secret-file secret --reply";
const COMBINE = "combine --plan plan.json";

beforeAll(() => {
  at(hub, `plan --monitors ${NAMES.join()} -w 2 --events 300k,20k,20k --fp 0.05`);
  sites.forEach((site, i) => {
    mail(hub, "plan.json", site);
    at(site, `${ENCODE} ${NAMES[i]}`);
    mail(site, `${NAMES[i]}.filter`, hub);
  });
  at(hub, `${COMBINE} core.filter acme.filter beta.filter`);
  sites.forEach((site, i) => mail(hub, `${NAMES[i]}.reply`, site));
});

test("three folders that share only the files and a secret miss nothing, and keep the bound", () => {
  const truth = widespreadIn(sets, 2);
  sites.forEach((site, i) => {
    const { status, lines } = at(site, `${LOOKUP} ${NAMES[i]}.reply`);
    const own = [...sets[i]];

    expect(status).toBe(0);
    expect(lines.filter((event) => truth.has(event)).sort()).toEqual(
      own.filter((event) => truth.has(event)).sort(),
    );
    expect(lines.filter((event) => !sets[i].has(event))).toEqual([]);
    expect(lines.filter((event) => !truth.has(event)).length).toBeLessThan(
      0.05 * own.filter((event) => !truth.has(event)).length,
    );
    expect(readFileSync(join(hub, `${NAMES[i]}.filter`)).length).toBeLessThan(2 * own.length);
  });
});

test("the plan's key and prefix hold at every site, whatever its format", () => {
  const cwd = folderWith({ a: "192.0.2.1\n198.51.100.1\n", b: "when,saddr\n1,192.0.2.200\n" });
  const run = (line) => at(cwd, line, { WIDESPREAD_SECRET: SECRET });
  run("plan --monitors a,b -w 2 --events 10 --key src_ip --prefix 24 --fp 1e-9");
  for (const name of "ab") run(`encode ${name} --plan plan.json --name ${name}`);
  run(`${COMBINE} a.filter b.filter --out back`);
  expect(run("lookup b --plan plan.json --reply back/b.reply").lines).toEqual(["192.0.2.0/24"]);
});

test("without one monitor the round is partial, and every side is told", () => {
  expect(at(hub, `${COMBINE} acme.filter beta.filter --out partial`).stderr).toMatch(
    /partial, without core/,
  );
  expect(at(sites[0], `${LOOKUP} ${hub}/partial/acme.reply`).stderr).toMatch(
    /partial, without core/,
  );
});

test("every mistake gets a clear message", () => {
  const cwd = folderWith({
    "in/events": "one\n",
    secret: SECRET,
    other: "another secret altogether",
  });
  for (const name of ["plan.json", "acme.filter", "beta.filter", "acme.reply"])
    mail(hub, name, cwd);
  at(cwd, "plan --monitors acme,beta -w 2 --events 0 --out small.json");
  at(cwd, "encode in --plan plan.json --secret-file other --name core --out foreign.filter");

  const filter = readFileSync(join(cwd, "acme.filter"));
  writeFileSync(join(cwd, "cut.filter"), filter.subarray(0, -9));
  writeFileSync(join(cwd, "future.filter"), filter.with(3, 2));
  writeFileSync(
    join(cwd, "edited.json"),
    readFileSync(join(cwd, "plan.json"), "utf8").replace("20000", "90000"),
  );
  copyFileSync(join(cwd, "acme.filter"), join(cwd, "copy.filter"));
  appendFileSync(join(sites[0], "in/events"), "\none more");

  for (const [line, words, where = cwd] of [
    [`${COMBINE} acme.filter copy.filter`, /acme is given twice/],
    [`${COMBINE} acme.filter foreign.filter`, /acme and core used different secrets/],
    [`${COMBINE} acme.filter`, /cannot be decided/],
    [`${COMBINE} cut.filter beta.filter`, /cut.filter: it is damaged/],
    [`${COMBINE} future.filter beta.filter`, /future.filter: it has version 2/],
    [`${COMBINE} acme.reply beta.filter`, /not a filter, but a reply/],
    [`${COMBINE} secret beta.filter`, /secret: it is not a filter/],
    [
      "combine --plan small.json acme.filter beta.filter",
      /acme.filter: it was made for another plan/,
    ],
    ["combine --plan edited.json acme.filter beta.filter", /edited.json: it has been changed/],
    ["combine --plan secret acme.filter", /not a plan/],
    ["encode in --plan small.json --secret-file secret --name acme", /outgrown the plan/],
    [`${ENCODE} nobody`, /no monitor "nobody"; it has acme, beta, core/],
    ["encode in --plan plan.json --name acme", /give the secret/],
    ["lookup in --plan plan.json --secret-file other --reply acme.reply", /another secret/],
    [`${LOOKUP} acme.reply`, /it has changed since/, sites[0]],
    ["plan --monitors ../x,b -w 2 --events 5", /a monitor's name/],
  ]) {
    const { status, stdout, stderr } = at(where, line);
    expect({ line, failed: status > 0, stdout, stderr }).toEqual({
      line,
      failed: true,
      stdout: "",
      stderr: expect.stringMatching(words),
    });
  }
});
