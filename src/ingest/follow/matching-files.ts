// Finds the files that a path or a glob stands for at this moment.
import { existsSync, readdirSync, readlinkSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { globSync, isDynamicPattern } from "tinyglobby";
import { InputError } from "../../errors.js";
import { FOLDER_DEPTH_MAX } from "../../limits.js";
import { likelyName } from "../../platform/nearest-name.js";
import { describeError, errorCode } from "../../platform/system-errors.js";

export interface Match {
  readonly path: string;
  readonly inode: string;
  readonly modifiedAt: number;
  readonly size: number;
  /** Whether it matches only as the rotated form of a name. */
  readonly isRotated?: boolean;
}

export const PACKED_SUFFIX = /\.(gz|zst|xz|bz2)$/;

/** What rotation appends to a name, before any packing: `.1`, `-20250304`, `.2025-03-04`. */
const ROTATED = /^(\.\d{1,3}|[.-]\d{4}-?\d\d-?\d\d[\d_-]*)$/;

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

    const named = new Set(paths);
    const rotated = rotatedFormsOf(paths).filter((path) => !named.has(path));
    return [
      ...paths.flatMap(describe),
      ...rotated.flatMap(describe).map((match) => ({ ...match, isRotated: true })),
    ];
  } catch (error) {
    throw errorCode(error) === undefined
      ? error
      : new InputError(describeError(error), { cause: error });
  }
}

/** Says why a pattern matches nothing, and names a file or folder that may have been meant. */
export function describeAbsence(pattern: string): string {
  let missing = resolve(pattern);
  if (existsSync(missing)) return "the folder has no file yet";

  while (!existsSync(dirname(missing))) missing = dirname(missing);
  const folder = dirname(missing);
  const name = basename(missing);
  const others = namesIn(folder).filter((other) => stemOf(other) !== name);
  const meant = isDynamicPattern(name) ? undefined : likelyName(name, others);
  const hint = meant === undefined ? "" : `; the nearest name is ${join(folder, meant)}`;
  return `there is no such file yet${hint}`;
}

/** A file's name without what rotation has appended to it. */
export function stemOf(name: string): string {
  return stemsOf(name).at(0) ?? name;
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
  return cuts
    .filter((cut) => ROTATED.test(name.slice(cut).replace(PACKED_SUFFIX, "")))
    .map((cut) => name.slice(0, cut));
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
  const inode = `${found.dev}:${found.ino}`;
  return [{ path, inode, modifiedAt: Number(found.mtimeMs), size: Number(found.size) }];
}
