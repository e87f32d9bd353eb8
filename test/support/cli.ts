// Runs the built command, as a user would.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterAll } from "vitest";

export const ROOT = join(import.meta.dirname, "../..");
export const BIN = join(ROOT, "dist/widespread.cjs");
export const SHARED = join(ROOT, "../shared");

const folders = [];
afterAll(() => folders.splice(0).forEach((path) => rmSync(path, { recursive: true, force: true })));

/** A new folder with these files in it. It is removed after the test file. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), "widespread-"));
  folders.push(folder);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export function run(program, args, options = {}) {
  const result = spawnSync(program, args.map(String), {
    encoding: "utf8",
    maxBuffer: 2 ** 28,
    ...options,
  });
  return { ...result, lines: result.stdout.split("\n").slice(0, -1) };
}

export const widespread = (args, options) => run(process.execPath, [BIN, ...args], options);

/** `widespread detect` in a folder that has these files. */
export function detectIn(files, ...args) {
  return widespread(["detect", ...args], { cwd: folderWith(files) });
}

/** `widespread detect`, with what `--stats` wrote. */
export function detectWithStats(...args) {
  const file = join(folderWith(), "stats.json");
  const result = widespread(["detect", ...args, "--stats", file]);
  if (result.status !== 0) throw new Error(result.stderr);
  return { ...result, stats: JSON.parse(readFileSync(file, "utf8")) };
}

/** Skips a test that lacks what it needs, except in CI, where that is a failure. */
function need(context, isThere, what) {
  if (isThere) return;
  if (process.env.CI === "true") throw new Error(`${what} is missing`);
  context.skip(`${what} is missing`);
}

export const needShared = (context) => need(context, existsSync(SHARED), "the folder ../shared");

export function needProgram(context, program) {
  need(
    context,
    spawnSync("sh", ["-c", `command -v ${program}`]).status === 0,
    `the program ${program}`,
  );
}

export function needNamespaces(context) {
  needProgram(context, "ip");
  need(
    context,
    spawnSync("unshare", ["--net", "--mount", "true"]).status === 0,
    "the right to make network namespaces",
  );
}
