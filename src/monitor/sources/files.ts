import { resolve } from "node:path";
import { Follower } from "../../ingest/follow/follower.js";
import type { ReadPosition } from "../../ingest/follow/read-position.js";
import type { FileSettings } from "../config.js";
import type { Source } from "./source.js";

export function fileSource({ path, options }: FileSettings): Source {
  return {
    name: resolve(path),
    options,
    open(feed, position) {
      const follower = new Follower(path, feed, position as ReadPosition[] | undefined);
      return {
        look: (signal) => follower.look(signal),
        position: () => follower.positions(),
        lag: () => follower.lag,
        problems: () => follower.problems(),
        close: () => follower.close(),
      };
    },
  };
}
