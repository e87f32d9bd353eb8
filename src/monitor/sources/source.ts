// What every kind of source has in common.
//
// A `Source` is a place that records come from: files, the journal, syslog, standard input or a
// program. Opening it gives a `SourceReader`, which parses records and gives them to a feed. Rules
// do not open sources themselves: `SharedSource` opens each once for all of them.
import type { Feed, Problem } from "../../ingest/follow/feed.js";
import type { ReadSettings } from "../../ingest/read-file.js";

export interface Source {
  readonly name: string;
  readonly settings: ReadSettings;
  /** Whether the monitor would notice that the writer has gone, as with a pipe and not a file. */
  readonly isLive?: boolean;
  /** What only one source can have at a time, such as a port. A reload keeps that source. */
  readonly resource?: string;
  /** Takes what it can of the settings of a reloaded source with the same resource. */
  update?(fresh: this): void;
  /** How this source can go on from where the sources that it replaces in a reload have stopped. */
  readonly takeover?: {
    /** Sources of one kind have positions of one form. */
    readonly kind: string;
    positionFrom(former: readonly unknown[]): unknown;
  };
  /** Begins to read, from the position that an earlier reader left, or else as far back as it can. */
  open(feed: Feed, position: unknown): SourceReader;
  /** Called once, when there are rules to read for. */
  start?(): Promise<void> | void;
  stop?(): void;
  /** What is wrong with its settings, whoever reads it. */
  problems?(): Problem[];
}

export interface SourceReader {
  /**
   * Resolves when all that has come so far is read. Only one poll runs at a time. With a `leader`,
   * a reader that can choose reads no further than the leader has.
   */
  poll?(signal: AbortSignal, leader?: this): Promise<void>;
  /**
   * If another reader of the same source is at exactly the same place, closes it and returns true.
   * This reader can then go on for the subscribers of both.
   */
  absorb(other: this): boolean;
  /** Plain data for `Source.open`. It always agrees with what the feed has been given. */
  position?(): unknown;
  /** How many bytes wait to be read. It is undefined if some do, and their number is not known. */
  lag(): number | undefined;
  /** The problems that bear on a window which begins at `since`. */
  problems(since: number): Problem[];
  close(): void;
}
