// Follows the system's own journal, with one `journalctl` that keeps running.
import { finished } from "node:stream/promises";
import { setTimeout as pause } from "node:timers/promises";
import type { Feed, Problem } from "../../../ingest/follow/feed.js";
import { TextStreamReader } from "../../../ingest/follow/text-stream-reader.js";
import { describeError } from "../../../platform/system-errors.js";
import type { SourceReader } from "../source.js";
import { lacksRightToSystemJournal } from "./journal-files.js";
import { readEntries, runSystemdTool, timeOfCursor } from "./journalctl.js";

const RETRY_MS = 5000;

const NO_RIGHT = "journalctl: this user must be in the group systemd-journal";

export class SystemJournalReader implements SourceReader {
  readonly #closing = new AbortController();
  /** Settles when the current attempt to read up to the present has ended. */
  #catchingUp: Promise<unknown> = Promise.resolve();
  #isBehind = true;
  #problem: string | undefined;
  /** Until it has a cursor, the time from which it has asked for entries. */
  #askedFrom = 0;

  /** `cursor` names the last entry that has been read. */
  constructor(
    private readonly filter: readonly string[],
    private readonly feed: Feed,
    public cursor: string | undefined,
  ) {
    void this.#keepReading();
  }

  async poll(signal: AbortSignal): Promise<void> {
    const giveUp = (): void => this.close();
    signal.addEventListener("abort", giveUp);
    await this.#catchingUp;
    signal.removeEventListener("abort", giveUp);
  }

  /** Two readers that keep up are at the same entry most of the time, so neither has to wait. */
  absorb(other: SystemJournalReader): boolean {
    if (this.#isBehind || other.#isBehind) return false;

    const isLevel =
      this.cursor === other.cursor || this.#beginsAfter(other) || other.#beginsAfter(this);
    if (!isLevel) return false;

    this.cursor ??= other.cursor;
    other.close();
    return true;
  }

  position(): string | undefined {
    return this.cursor;
  }

  lag(): number | undefined {
    return this.#isBehind ? undefined : 0;
  }

  problems(): Problem[] {
    return this.#problem ? [{ text: this.#problem, isLoss: true }] : [];
  }

  close(): void {
    this.#closing.abort();
  }

  /** Whether this reader has had no entry, because all that the other has had are too old for it. */
  #beginsAfter(other: SystemJournalReader): boolean {
    return this.cursor === undefined && timeOfCursor(other.cursor) < this.#askedFrom;
  }

  /** A first run reads up to the present and ends, which is the only way to know when that is. */
  async #keepReading(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      try {
        const catchingUp = this.#run([]).then(() => (this.#isBehind = false));
        this.#catchingUp = catchingUp.catch(() => undefined);
        await catchingUp;
        await this.#run(["--follow", "--no-tail"]);
      } catch (error) {
        this.#problem = describeError(error);
        // Entries have their own times, so the window can be read again in place of a bad cursor.
        if (await this.#isCursorAtFault()) this.cursor = undefined;
      }
      this.#isBehind = true;
      await pause(RETRY_MS, undefined, { signal }).catch(() => undefined);
    }
  }

  async #run(flags: readonly string[]): Promise<void> {
    const since = 1000 * Math.floor(this.feed.since() / 1000);
    this.#askedFrom = since;
    await readEntries({
      flags: [...this.filter, ...flags],
      signal: this.#closing.signal,
      reader: new TextStreamReader(this.feed),
      place: this,
      since,
    });
    this.#problem = lacksRightToSystemJournal() ? NO_RIGHT : undefined;
  }

  /** journalctl has one exit status for all failures, so it is tried with and without the cursor. */
  async #isCursorAtFault(): Promise<boolean> {
    const { cursor } = this;
    if (cursor === undefined || (await this.#accepts([`--cursor=${cursor}`]))) return false;
    return this.#accepts([]);
  }

  async #accepts(flags: readonly string[]): Promise<boolean> {
    const invocation = { flags: ["--lines=1", ...flags], signal: this.#closing.signal };
    try {
      await runSystemdTool("journalctl", invocation, (output) => finished(output.resume()));
      return true;
    } catch {
      return false;
    }
  }
}
