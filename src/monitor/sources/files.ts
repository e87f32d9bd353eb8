// The source for a file, a folder or a glob. `ingest/follow/` does the work.
import { resolve } from "node:path";
import { Follower } from "../../ingest/follow/follower.js";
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
  };
}
