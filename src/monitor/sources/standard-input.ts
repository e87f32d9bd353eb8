import type { ReadOptions } from "../../ingest/read-file.js";
import { describeError } from "../../platform/system-errors.js";
import type { Source } from "./source.js";
import { Broadcast } from "./stream.js";

const NAME = "standard input";

/** When it ends, the monitor goes on with what it has. */
export function standardInput(options: ReadOptions): Source {
  const broadcast = new Broadcast(NAME);

  async function readAll(): Promise<void> {
    try {
      for await (const chunk of process.stdin) await broadcast.push(chunk as Buffer);
      await broadcast.end();
      broadcast.problems = [{ text: `${NAME} has ended`, isLoss: false }];
    } catch (error) {
      broadcast.problems = [{ text: `${NAME}: ${describeError(error)}`, isLoss: true }];
    }
  }

  return {
    name: NAME,
    options,
    isLive: true,
    open: (feed, position) => broadcast.open(feed, position),
    start: () => void readAll(),
    stop: () => process.stdin.destroy(),
  };
}
