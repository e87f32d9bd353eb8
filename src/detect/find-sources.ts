// Turns the paths on a command line into monitors, each with a name and a list of files.
import { type BigIntStats, fstatSync, readdirSync, statSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { InputError, LimitError, UsageError } from "../errors.js";
import { STANDARD_INPUT } from "../ingest/chunks.js";
import { labelOf } from "../ingest/read-file.js";
import { FILES_MAX, FOLDER_DEPTH_MAX } from "../limits.js";
import { describeError } from "../platform/system-errors.js";

/** One monitor's input. */
export interface Source {
  readonly name: string;
  readonly files: readonly string[];
  /** The total size of the files. A pipe's size is unknown, and counts as zero. */
  readonly bytes: number;
}

export interface Sources {
  readonly monitors: Source[];
  /** The files and folders that were skipped because their names begin with a dot. */
  readonly hidden: string[];
  /** Returns whether a path refers to one of the input files. */
  includes(path: string): boolean;
}

/** Each path is one monitor, except that a folder given alone has one monitor for each entry. */
export function findSources(given: readonly string[]): Sources {
  const walk = new FolderWalk();
  const isLoneFolder = given.length === 1 && statOf(given[0]).isDirectory();
  const paths = isLoneFolder ? walk.entriesOf(given[0]) : given;
  if (paths.length === 0) throw new InputError(`${given[0]}: the folder has no files`);

  const names = namesOf(paths);
  const monitors = paths.map((path, i) => {
    const files = walk.filesUnder(path, 0);
    const bytes = files.reduce((total, file) => total + file.bytes, 0);
    return { name: names[i], files: files.map((file) => file.path), bytes };
  });
  return { monitors, hidden: walk.hidden, includes: (path) => walk.hasSeen(path) };
}

/** Names each monitor by its path's base name, or by the whole path if base names collide. */
function namesOf(paths: readonly string[]): string[] {
  const short = paths.map((path) => (path === STANDARD_INPUT ? path : basename(resolve(path))));
  const uses = new Map<string, number>();
  for (const name of short) uses.set(name, (uses.get(name) ?? 0) + 1);
  return short.map((name, i) => (uses.get(name) === 1 ? name : paths[i]));
}

class FolderWalk {
  readonly hidden: string[] = [];
  readonly #pathsByIdentity = new Map<string, string>();

  entriesOf(folder: string): string[] {
    const names = withInputError(folder, () => readdirSync(folder)).sort();
    for (const name of names) if (name.startsWith(".")) this.hidden.push(join(folder, name));

    // `./` keeps a file that is named "-" from standing for standard input.
    const pathOf = (name: string): string => join(folder, name).replace(/^-$/, "./-");
    return names.filter((name) => !name.startsWith(".")).map(pathOf);
  }

  filesUnder(path: string, depth: number): { path: string; bytes: number }[] {
    const stats = statOf(path);
    this.#visit(path, stats);
    if (!stats.isDirectory()) return [{ path, bytes: stats.isFile() ? Number(stats.size) : 0 }];

    if (depth >= FOLDER_DEPTH_MAX) {
      throw new LimitError(`${path}: folders may be ${FOLDER_DEPTH_MAX} deep at most`);
    }
    return this.entriesOf(path).flatMap((entry) => this.filesUnder(entry, depth + 1));
  }

  hasSeen(path: string): boolean {
    try {
      const stats = statSync(path, { bigint: true });
      return stats.isFile() && this.#pathsByIdentity.has(identityOf(path, stats));
    } catch {
      return false;
    }
  }

  /** Rejects a file that was seen before, since it would give each of its events a second vote. */
  #visit(path: string, stats: BigIntStats): void {
    const earlier = this.#pathsByIdentity.get(identityOf(path, stats));
    if (earlier !== undefined) {
      const what = earlier === path ? "is given twice" : `is the same file as ${labelOf(earlier)}`;
      throw new UsageError(`${labelOf(path)} ${what}, and would vote twice; leave one out`);
    }
    if (this.#pathsByIdentity.size >= FILES_MAX) {
      throw new LimitError(`one run may read ${FILES_MAX} files at most`);
    }
    this.#pathsByIdentity.set(identityOf(path, stats), path);
  }
}

/** Identifies a file by its inode, or by its path on file systems whose inodes are all zero. */
function identityOf(path: string, { dev, ino }: BigIntStats): string {
  return ino === 0n ? resolve(path) : `${dev}:${ino}`;
}

function statOf(path: string): BigIntStats {
  const options = { bigint: true } as const;
  return withInputError(path, () =>
    path === STANDARD_INPUT ? fstatSync(0, options) : statSync(path, options),
  );
}

function withInputError<T>(path: string, call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw new InputError(`${labelOf(path)}: ${describeError(error)}`, { cause: error });
  }
}
