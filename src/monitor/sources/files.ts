import { resolve } from "node:path";
import { Follower } from "../../ingest/follow/follower.js";
import type { ReadPosition } from "../../ingest/follow/read-position.js";
import type { ReadOptions } from "../../ingest/read-file.js";
import type { Source } from "./source.js";

export function fileSource({ path, options }: FileSettings): Source {
  return {
    name: resolve(path),
    options,
    open(feed, position) {
      const follower = new Follower(path, feed, position as ReadPosition[] | undefined);
      return {
        poll: (signal) => follower.poll(signal),
        position: () => follower.positions(),
        lag: () => follower.lag,
        problems: () => follower.problems(),
        close: () => follower.close(),
      };
    },
  };
}

/** A path, a glob, a folder, or `-` for standard input. */
export interface FileSettings {
  readonly path: string;
  readonly options: ReadOptions;
}
