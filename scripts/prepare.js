// Makes a checkout ready to run: installs the build tools if they are missing, then builds if
// the sources have changed (or always, with --force). It uses nothing outside Node itself, since
// npm runs it for `npm install -g git+…` without installing development dependencies first.
import { execFileSync, execSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

process.chdir(join(import.meta.dirname, ".."));

const STAMP = "node_modules/.widespread-build";
const toStandardError = { stdio: ["ignore", 2, 2] };

function toolsAreInstalled() {
  const { dependencies, devDependencies } = JSON.parse(readFileSync("package.json", "utf8"));
  return Object.keys({ ...dependencies, ...devDependencies }).every((name) =>
    existsSync(join("node_modules", name)),
  );
}

function digestOfSources() {
  const files = ["src", "assembly", "web", "scripts"]
    .flatMap((folder) => readdirSync(folder, { recursive: true, withFileTypes: true }))
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));

  const digest = createHash("sha256");
  for (const file of [...files.sort(), "package.json", "asconfig.json", "tsconfig.json"]) {
    digest.update(file).update(readFileSync(file));
  }
  return digest.digest("hex");
}

if (!toolsAreInstalled()) {
  // The flags undo what an enclosing npm command may have put in the environment.
  execSync("npm ci --include=dev --ignore-scripts --no-global --no-dry-run", toStandardError);
}

const digest = digestOfSources();
const isCurrent = existsSync("dist") && existsSync(STAMP) && readFileSync(STAMP, "utf8") === digest;
if (!isCurrent || process.argv.includes("--force")) {
  writeFileSync(STAMP, "");
  execFileSync(process.execPath, ["scripts/build.js"], toStandardError);
  writeFileSync(STAMP, digest);
}
