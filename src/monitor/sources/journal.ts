// The source for the systemd journal, which it reads through `journalctl`.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import type { Feed, Problem } from "../../ingest/follow/feed.js";
import { TextStreamReader } from "../../ingest/follow/text-stream-reader.js";
import type { EvidenceSettings } from "../../ingest/format.js";
import { LINE_BYTES_MAX } from "../../limits.js";
import { describeError, errorCode } from "../../platform/system-errors.js";
import type { Source, SourceReader } from "./source.js";

export interface JournalSettings {
  /** With none, the whole journal is read. */
  readonly units: readonly string[];
  readonly directory?: string;
  readonly evidence?: EvidenceSettings;
}

const RETRY_MS = 5000;
const STDERR_LENGTH = 300;

export function journalSource({ units, directory, evidence }: JournalSettings): Source {
  const filter = [
    ...units.map((unit) => `--unit=${unit}`),
    ...(directory ? [`--directory=${directory}`] : []),
  ];
  return {
    name: ["journal", ...filter].join(" "),
    settings: { format: "journald", ...evidence },
    open: (feed, cursor) => new JournalReader(filter, feed, cursor as string | undefined),
  };
}

class JournalReader implements SourceReader {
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
    private cursor: string | undefined,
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
  absorb(other: JournalReader): boolean {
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
    return this.#problem ? [{ text: `journalctl: ${this.#problem}`, isLoss: true }] : [];
  }

  close(): void {
    this.#closing.abort();
  }

  /** Whether this reader has had no entry, because all that the other has had are too old for it. */
  #beginsAfter(other: JournalReader): boolean {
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
        this.#problem =
          errorCode(error) === "ENOENT" ? "it is not installed" : describeError(error);
        // journalctl has one exit status for all failures, so only its words show a lost cursor.
        // Entries have their own times, so reading the window again is harmless.
        if (/cursor/i.test(this.#problem)) this.cursor = undefined;
      }
      this.#isBehind = true;
      await pause(RETRY_MS, undefined, { signal }).catch(() => undefined);
    }
  }

  async #run(flags: readonly string[]): Promise<void> {
    const seconds = Math.max(0, Math.floor(this.feed.since() / 1000));
    this.#askedFrom = 1000 * seconds;
    const start =
      this.cursor === undefined ? `--since=@${seconds}` : `--after-cursor=${this.cursor}`;
    const child = spawn("journalctl", ["--output=json", "--all", start, ...this.filter, ...flags], {
      stdio: ["ignore", "pipe", "pipe"],
      signal: this.#closing.signal,
    });

    let stderr = "";
    child.stderr.on("data", (chunk: Buffer) => {
      stderr = (stderr + chunk.toString()).slice(0, STDERR_LENGTH);
    });
    const [[status]] = await Promise.all([
      once(child, "close") as Promise<unknown[]>,
      this.#readEntries(child.stdout),
    ]);
    if (status !== 0) throw new Error(stderr.trim() || "it has stopped");

    // Without the right to read the system's journal, journalctl succeeds and only prints a hint.
    const lacksRight = stderr.includes("not seeing messages");
    this.#problem = lacksRight ? "this user must be in the group systemd-journal" : undefined;
  }

  async #readEntries(output: AsyncIterable<Buffer>): Promise<void> {
    const reader = new TextStreamReader(this.feed);
    let unfinished: Buffer = Buffer.alloc(0);
    for await (const chunk of output) {
      // Once it is closed, another reader may be serving its subscribers.
      if (this.#closing.signal.aborted) return;
      reader.push(chunk);

      const bytes = Buffer.concat([unfinished, chunk]);
      const end = bytes.lastIndexOf("\n") + 1;
      const last = bytes.toString("utf8", end < 2 ? 0 : bytes.lastIndexOf("\n", end - 2) + 1, end);
      this.cursor = /[{,] ?"__CURSOR" ?: ?"([^"]+)"/.exec(last)?.[1] ?? this.cursor;
      unfinished = bytes.subarray(end, end + LINE_BYTES_MAX);
    }
  }
}

/** When the entry that a cursor names was written, or NaN if the cursor does not say. */
function timeOfCursor(cursor = ""): number {
  const microseconds = /;t=([\da-f]+)/.exec(cursor)?.[1];
  return microseconds === undefined ? NaN : parseInt(microseconds, 16) / 1000;
}
