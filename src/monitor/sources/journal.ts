// The systemd journal, through `journalctl`.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import type { Feed, Problem } from "../../ingest/follow/progress.js";
import { TextStreamReader } from "../../ingest/follow/text-stream-reader.js";
import { LINE_BYTES_MAX } from "../../limits.js";
import { describeError, errorCode } from "../../platform/system-errors.js";
import type { Reading, Source } from "./source.js";

export interface JournalSettings {
  /** All by default. */
  readonly units: readonly string[];
  readonly directory?: string;
}

const RETRY_MS = 5000;

export function journalSource({ units, directory }: JournalSettings): Source {
  const choice = [
    ...units.map((unit) => `--unit=${unit}`),
    ...(directory ? [`--directory=${directory}`] : []),
  ];
  return {
    name: ["journal", ...choice].join(" "),
    options: { format: "journald" },
    open: (feed, cursor) => new JournalReading(choice, feed, cursor as string | undefined),
  };
}

class JournalReading implements Reading {
  readonly #closing = new AbortController();
  #caughtUp: Promise<unknown> = Promise.resolve();
  #isBehind = true;
  #problem: string | undefined;

  constructor(
    private readonly choice: readonly string[],
    private readonly feed: Feed,
    private cursor: string | undefined,
  ) {
    void this.#keepReading();
  }

  async poll(signal: AbortSignal): Promise<void> {
    const giveUp = (): void => this.close();
    signal.addEventListener("abort", giveUp);
    await this.#caughtUp;
    signal.removeEventListener("abort", giveUp);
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

  /** A first run reads up to the present and ends, which is the only way to know when that is. */
  async #keepReading(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      try {
        const catchingUp = this.#run([]).then(() => (this.#isBehind = false));
        this.#caughtUp = catchingUp.catch(() => undefined);
        await catchingUp;
        await this.#run(["--follow", "--no-tail"]);
      } catch (error) {
        this.#problem =
          errorCode(error) === "ENOENT" ? "it is not installed" : describeError(error);
        // Entries have their own times, so reading the window again is harmless.
        if (/cursor/i.test(this.#problem)) this.cursor = undefined;
      }
      this.#isBehind = true;
      await pause(RETRY_MS, undefined, { signal }).catch(() => undefined);
    }
  }

  async #run(flags: readonly string[]): Promise<void> {
    const since = Math.max(0, Math.floor(this.feed.timeline.moment().since / 1000));
    const start = this.cursor === undefined ? `--since=@${since}` : `--after-cursor=${this.cursor}`;
    const child = spawn("journalctl", ["--output=json", "--all", start, ...this.choice, ...flags], {
      stdio: ["ignore", "pipe", "pipe"],
      signal: this.#closing.signal,
    });
    let complaint = "";
    child.stderr.on(
      "data",
      (chunk: Buffer) => (complaint = (complaint + chunk.toString()).slice(0, 300)),
    );

    const [[status]] = await Promise.all([
      once(child, "close") as Promise<unknown[]>,
      this.#take(child.stdout),
    ]);
    if (status !== 0) throw new Error(complaint.trim() || "it has stopped");
    // Without the right to read the system's journal, it only hints at that.
    this.#problem = /not seeing messages/.test(complaint)
      ? "this user must be in the group systemd-journal"
      : undefined;
  }

  async #take(output: AsyncIterable<Buffer>): Promise<void> {
    const reader = new TextStreamReader(this.feed);
    let unfinished: Buffer = Buffer.alloc(0);
    for await (const chunk of output) {
      await reader.push(chunk);

      const bytes = Buffer.concat([unfinished, chunk]);
      const end = bytes.lastIndexOf("\n") + 1;
      const last = bytes.toString("utf8", end < 2 ? 0 : bytes.lastIndexOf("\n", end - 2) + 1, end);
      this.cursor = /[{,] ?"__CURSOR" ?: ?"([^"]+)"/.exec(last)?.[1] ?? this.cursor;
      unfinished = bytes.subarray(end, end + LINE_BYTES_MAX);
    }
  }
}
