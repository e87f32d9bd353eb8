// Finds the files that a path or a glob stands for at this moment.
import { readdirSync, readlinkSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { globSync, isDynamicPattern } from "tinyglobby";
import { InputError } from "../../errors.js";
import { FOLDER_DEPTH_MAX } from "../../limits.js";
import { describeError, errorCode } from "../../platform/system-errors.js";

export interface Match {
  readonly path: string;
  readonly inode: string;
  readonly writtenAt: number;
}

/** What rotation appends to a name: `.1`, `.2.gz`, `-20250304`, `.2025-03-04.zst`. */
const ROTATED = /^(\.\d{1,3}|[.-]\d{4}-?\d\d-?\d\d[\d_-]*)(\.gz|\.zst)?$/;

/**
 * A folder stands for the files in it, and a file also for its rotated forms: they hold the start
 * of the window, and whatever was written just before a rotation or while the monitor was down.
 */
export function matchesOf(pattern: string): Match[] {
  try {
    const found = statSync(pattern, { throwIfNoEntry: false });
    if (found && !found.isFile() && !found.isDirectory()) {
      throw new InputError("it is not a regular file; pipe it to standard input");
    }

    const deep = { absolute: true, deep: FOLDER_DEPTH_MAX };
    let paths = [resolve(pattern)];
    if (found?.isDirectory()) paths = globSync("**", { ...deep, cwd: pattern });
    else if (!found && isDynamicPattern(pattern)) paths = globSync(pattern, deep);
    return [...new Set([...paths, ...rotatedFormsOf(paths)])].flatMap(describe);
  } catch (error) {
    throw errorCode(error) === undefined
      ? error
      : new InputError(describeError(error), { cause: error });
  }
}

/** The files in the folders of these paths, and in those that their links lead to. */
export function neighboursOf(paths: readonly string[]): Match[] {
  const targets = paths.flatMap((path) =>
    orNothing(() => [resolve(dirname(path), readlinkSync(path))]),
  );
  return [...new Set([...paths, ...targets].map((path) => dirname(path)))].flatMap((folder) =>
    namesIn(folder).flatMap((name) => orNothing(() => describe(join(folder, name)))),
  );
}

function rotatedFormsOf(paths: readonly string[]): string[] {
  const wanted = new Set(paths);
  return [...new Set(paths.map((path) => dirname(path)))].flatMap((folder) =>
    namesIn(folder)
      .filter((name) => stemsOf(name).some((stem) => wanted.has(join(folder, stem))))
      .map((name) => join(folder, name)),
  );
}

function stemsOf(name: string): string[] {
  const cuts = [...name.matchAll(/[.-]\d/g)].map(({ index }) => index);
  return cuts.filter((cut) => ROTATED.test(name.slice(cut))).map((cut) => name.slice(0, cut));
}

/** A folder that cannot be listed is no error, since a file in it can still be readable. */
function namesIn(folder: string): string[] {
  return orNothing(() => readdirSync(folder));
}

function orNothing<T>(find: () => T[]): T[] {
  try {
    return find();
  } catch {
    return [];
  }
}

function describe(path: string): Match[] {
  const found = statSync(path, { bigint: true, throwIfNoEntry: false });
  if (!found?.isFile()) return [];
  return [{ path, inode: `${found.dev}:${found.ino}`, writtenAt: Number(found.mtimeMs) }];
}
