// The package as its users get it: installed somewhere else.
import { cpSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT, folderWith, needProgram, run } from "../support/cli.js";

function succeed(cwd, program, ...args) {
  // What `npm test` leaves in the environment would point npm back at this checkout.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_(package|lifecycle|config_local)/.test(name),
    ),
  );
  const result = run(program, args, { cwd, env });
  expect(result.status, result.stdout + result.stderr).toBe(0);
  return result;
}

const PROGRAM = `
import { detect, WidespreadError, type RoundStats } from "widespread";
import { BloomFilter, ThresholdFilter } from "widespread/filters";
import { type Monitor, startMonitor } from "widespread/monitor";
import { RoundMonitor } from "widespread/protocol";

const many = Array.from({ length: 300_000 }, (_, i) => String(i));
const { answers, stats } = await detect({ web: many, mail: [...many.map((n) => "-" + n), "7"] }, { threshold: 2 });
const typed: RoundStats = stats;
// @ts-expect-error There is no such monitor.
answers.vpn;

const filter = BloomFilter.byAccuracy({ events: 1, fp: 0.01 }).add("a");
const reply: BloomFilter = new ThresholdFilter([filter], 1).replyTo(filter);

let isOurs = false;
try {
  new RoundMonitor({ events: [], secret: "" });
} catch (error) {
  isOurs = error instanceof WidespreadError;
}
const monitor: Monitor | boolean = await startMonitor({ token: "" }).catch((error) => error instanceof WidespreadError);
isOurs &&= monitor === true;
console.log(answers.web.join(), typed.sightings, reply.has("a"), isOurs);
`;

function tryInstalled(spec) {
  const project = folderWith({ "package.json": '{ "type": "module" }', "program.ts": PROGRAM });
  succeed(project, "npm", "install", "--prefer-offline", spec);

  const fleet = "node_modules/widespread/examples/fleet";
  expect(succeed(project, "node_modules/.bin/widespread", "detect", fleet, "-w", 5).lines).toEqual([
    "203.0.113.7",
  ]);

  const flags = "--strict --module nodenext --target es2022 --lib es2022,dom".split(" ");
  succeed(
    project,
    process.execPath,
    join(ROOT, "node_modules/typescript/bin/tsc"),
    ...flags,
    "program.ts",
  );
  expect(succeed(project, process.execPath, "program.js").lines).toEqual(["7 600001 true true"]);
  return project;
}

test("from npm pack, it runs, has types, and the README's and the guides' programs work", () => {
  const folder = folderWith();
  succeed(ROOT, "npm", "pack", "--ignore-scripts", "--pack-destination", folder);
  const project = tryInstalled(join(folder, readdirSync(folder)[0]));

  const pages = ["README.md", "docs/library.md", "docs/filters.md"].map((page) =>
    readFileSync(join(ROOT, page), "utf8"),
  );
  const programs = pages.flatMap((page) =>
    [...page.matchAll(/^```js\n(.*?)^```/gms)].map((match) => match[1]),
  );
  expect(programs.length).toBeGreaterThan(3);

  for (const program of programs) {
    writeFileSync(join(project, "example.js"), program);
    const promised = [...program.matchAll(/console\.log\(.*\); \/\/ (.*)/g)].map(
      (match) => match[1],
    );
    expect(succeed(project, process.execPath, "example.js").lines).toEqual(promised);
  }
}, 300_000);

test("from a git URL, it builds itself, runs and has types", (context) => {
  needProgram(context, "git");
  const repository = folderWith();
  const isSource = (path) => !/^\/(node_modules|dist|\.git)$/.test(path.slice(ROOT.length));
  cpSync(ROOT, repository, { recursive: true, filter: isSource });

  const identity = [
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "-c",
    "commit.gpgsign=false",
  ];
  succeed(repository, "git", "init");
  succeed(repository, "git", "add", ".");
  succeed(repository, "git", ...identity, "commit", "-m", "A copy to install");
  tryInstalled(`git+file://${repository}`);
}, 300_000);
