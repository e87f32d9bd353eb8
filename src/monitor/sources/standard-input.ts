// The source for standard input. When that ends, the monitor goes on with what it has.
import type { Problem } from "../../ingest/follow/feed.js";
import type { ReadSettings } from "../../ingest/read-file.js";
import { describeError } from "../../platform/system-errors.js";
import type { Source } from "./source.js";
import { Broadcast } from "./stream.js";

const NAME = "standard input";

export function standardInput(settings: ReadSettings): Source {
  let problems: Problem[] = [];
  const broadcast = new Broadcast(NAME, () => problems);

  async function readAll(): Promise<void> {
    try {
      for await (const chunk of process.stdin) await broadcast.push(chunk as Buffer);
      await broadcast.end();
      problems = [{ text: `${NAME} has ended`, isLoss: false }];
    } catch (error) {
      problems = [{ text: `${NAME}: ${describeError(error)}`, isLoss: true }];
    }
  }

  return {
    name: NAME,
    settings,
    isLive: true,
    resource: NAME,
    open: (feed, position) => broadcast.open(feed, position),
    start: () => void readAll(),
    stop: () => process.stdin.destroy(),
  };
}
