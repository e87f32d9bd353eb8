import type { Feed, Problem } from "../../ingest/follow/progress.js";
import type { ReadOptions } from "../../ingest/read-file.js";

/** Where a monitor's records come from. Each rule reads it for itself. */
export interface Source {
  readonly name: string;
  readonly options: ReadOptions;
  /** Whether it would be known to have ended, as a pipe is and a file is not. */
  readonly isLive?: boolean;
  /** Begins to read for one rule, from the position that an earlier reading left. */
  open(feed: Feed, position: unknown): Reading;
  /** Called once, when there are rules to read for. */
  start?(): Promise<void> | void;
  stop?(): void;
}

export interface Reading {
  /** Reads what has come so far, where that takes asking. Only one look runs at a time. */
  poll?(signal: AbortSignal): Promise<void>;
  /** Plain data. It always agrees with what the feed has been given. */
  position?(): unknown;
  /** How many bytes wait to be read; undefined if some do, and their number is not known. */
  lag(): number | undefined;
  problems(): Problem[];
  close(): void;
}
