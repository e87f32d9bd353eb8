// The source for a file, a folder or a glob. `ingest/follow/` does the work.
import { resolve } from "node:path";
import { InputError } from "../../errors.js";
import { Follower } from "../../ingest/follow/follower.js";
import { matchesOf } from "../../ingest/follow/matching-files.js";
import type { ReadPosition } from "../../ingest/follow/read-position.js";
import type { ReadSettings } from "../../ingest/read-file.js";
import type { Source } from "./source.js";

export interface FileSettings {
  /** A path, a glob, a folder, or `-` for standard input. */
  readonly path: string;
  readonly settings: ReadSettings;
}

export function fileSource({ path, settings }: FileSettings): Source {
  return {
    name: resolve(path),
    settings,
    open: (feed, position) => new Follower(path, feed, position as ReadPosition[] | undefined),
    takeover: {
      kind: "files",
      positionFrom: (former) => positionsUnder(path, (former as ReadPosition[][]).flat()),
    },
  };
}

/** A follower would look for the file of any other position, and read on in it. */
function positionsUnder(pattern: string, positions: readonly ReadPosition[]): ReadPosition[] {
  try {
    const inodes = new Set(matchesOf(pattern).map(({ inode }) => inode));
    return positions.filter(({ inode }) => inodes.has(inode));
  } catch (error) {
    // The follower meets the same error, and reports it.
    if (error instanceof InputError) return [];
    throw error;
  }
}
