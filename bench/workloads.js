// The reference inputs. They are made once, and kept in the system's folder for temporary files.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const SHARED = process.env.WIDESPREAD_SHARED ?? join(import.meta.dirname, "../../shared");
const CACHE = join(tmpdir(), "widespread-bench");
mkdirSync(CACHE, { recursive: true });

export const scratchFile = (name) => join(CACHE, name);

export function sharedPath(path) {
  if (existsSync(join(SHARED, path))) return join(SHARED, path);
  console.error(
    `The benchmark needs ${path} from the reference data. Name its folder in WIDESPREAD_SHARED.`,
  );
  process.exit(1);
}

/** A folder with one file for each monitor. The true answer is beside it, in FOLDER.expected. */
export function workload(settings = {}) {
  const folder = scratchFile(["workload", ...Object.entries(settings).flat()].join("-"));
  if (!existsSync(`${folder}.expected`)) {
    const flags = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
    execFileSync(process.execPath, [sharedPath("tools/workload.mjs"), folder, ...flags], {
      stdio: "ignore",
    });
  }
  return folder;
}

/** Distinct IPv4 addresses, spread over the whole space. */
export const addresses = (count, first = 0) =>
  Array.from({ length: count }, (_, i) =>
    [24, 16, 8, 0].map((shift) => (Math.imul(first + i, 0x9e3779b1) >>> shift) & 255).join("."),
  );
