// Checks that a folder can be written to, and says what to do if it cannot.
import { accessSync, constants, existsSync, mkdtempSync, readdirSync, rmdirSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { WidespreadError } from "../errors.js";
import { describeError, errorCode } from "./system-errors.js";

/** The files of a data folder that are changed in place, and not replaced. */
const DATABASE_FILE = /\.db(-wal)?$/;

/** Throws unless a daemon could keep its state in this folder, which it creates if it is missing. */
export function checkDataFolder(data: string): void {
  const folder = resolve(data);
  let existing = folder;
  while (!existsSync(existing)) existing = dirname(existing);

  const obstacle =
    obstacleIn(existing) ?? (existing === folder ? obstacleInFiles(folder) : undefined);
  if (obstacle !== undefined)
    throw new WidespreadError(
      `cannot use the data folder ${folder}: ${obstacle}, or give another --data`,
    );
}

/** Says why no file can be created in a folder, and what to do. Returns undefined if one can. */
export function obstacleIn(folder: string): string | undefined {
  try {
    // Permissions do not show a read-only mount or an immutable folder, so this really writes.
    rmdirSync(mkdtempSync(join(folder, ".widespread-")));
    return undefined;
  } catch (error) {
    return describeObstacle(folder, error);
  }
}

function obstacleInFiles(folder: string): string | undefined {
  let path = folder;
  try {
    for (const name of readdirSync(folder).filter((name) => DATABASE_FILE.test(name))) {
      path = join(folder, name);
      accessSync(path, constants.R_OK | constants.W_OK);
    }
    return undefined;
  } catch (error) {
    // A running daemon may just have removed its write-ahead log.
    return errorCode(error) === "ENOENT" ? undefined : describeObstacle(path, error);
  }
}

function describeObstacle(path: string, error: unknown): string | undefined {
  switch (errorCode(error)) {
    case "ENOSPC":
    case "EDQUOT":
      // A full disk may get room again, and is reported when something cannot be stored.
      return undefined;
    case "EROFS":
      return `${path} is on a read-only file system; make it writable (under systemd, with StateDirectory= or ReadWritePaths=)`;
    case "EACCES":
    case "EPERM":
      return `${path} is read-only for this user; make it writable with chown or chmod`;
    case "ENOTDIR":
      return `${path} is not a folder; put a folder in its place`;
    default:
      return existsSync(path)
        ? `nothing can be written in ${path} (${describeError(error)}); make it writable`
        : `the folder ${path} does not exist; create it with mkdir -p`;
  }
}
