// Installs the released version from this repository's git history, for tests of upgrades.
import { execFile } from "node:child_process";
import {
  mkdtempSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { ROOT, run } from "./cli.js";

const RELEASE_COMMIT = "22b8887d89e46cef9ee52d694e2de74a22390a69";

/** Lists the files of a finished installation. Cleaners of the temp folder remove single files. */
const MANIFEST = "installed-files.txt";

/** Why the release cannot be installed here, as in a shallow clone or an unpacked archive. */
export function whyNoRelease() {
  const hasCommit =
    run("sh", ["-c", `git cat-file -e ${RELEASE_COMMIT}`], { cwd: ROOT }).status === 0;
  return hasCommit ? undefined : `git history lacks the released commit ${RELEASE_COMMIT}`;
}

/** Returns the path of the released command. The installation is cached in the temp folder. */
export async function installRelease() {
  const cache = join(tmpdir(), `widespread-release-${RELEASE_COMMIT}-${process.getuid()}`);
  const bin = join(cache, "dist/widespread.cjs");
  if (isIntact(cache)) return bin;

  // Build beside the cache and rename, so that no other run sees half an installation.
  const staging = mkdtempSync(`${cache}-`);
  try {
    await build(staging);
    if (!isIntact(cache)) {
      rmSync(cache, { recursive: true, force: true });
      renameSync(staging, cache);
    }
  } catch (error) {
    // Another run may have won the race to rename.
    if (!isIntact(cache)) throw error;
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
  return bin;
}

async function build(folder) {
  // What `npm test` leaves in the environment would point npm back at this checkout.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_(package|lifecycle|config_local)/.test(name),
    ),
  );
  const execute = (cwd, program, ...args) => promisify(execFile)(program, args, { cwd, env });
  const archive = join(folder, "source.tar");
  const npmFlags = ["--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund"];

  await execute(ROOT, "git", "archive", "--output", archive, RELEASE_COMMIT);
  await execute(folder, "tar", "-xf", archive);
  rmSync(archive);

  await execute(folder, "npm", "ci", "--include=dev", ...npmFlags);
  await execute(folder, "npm", "run", "build");
  await execute(folder, "npm", "prune", "--omit=dev", ...npmFlags);
  writeFileSync(join(folder, MANIFEST), listFiles(folder));
}

function isIntact(folder) {
  try {
    const isOurs = statSync(folder).uid === process.getuid();
    return isOurs && readFileSync(join(folder, MANIFEST), "utf8") === listFiles(folder);
  } catch {
    return false;
  }
}

function listFiles(folder) {
  const names = readdirSync(folder, { recursive: true });
  return names
    .filter((name) => name !== MANIFEST)
    .sort()
    .join("\n");
}
