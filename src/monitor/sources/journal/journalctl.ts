// Runs `journalctl`, and gives the entries that it prints to a reader.
import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Readable } from "node:stream";
import { WidespreadError } from "../../../errors.js";
import type { TextStreamReader } from "../../../ingest/follow/text-stream-reader.js";
import { LINE_BYTES_MAX } from "../../../limits.js";
import { describeError, errorCode } from "../../../platform/system-errors.js";

const STDERR_LENGTH = 300;

export interface Invocation {
  readonly flags: readonly string[];
  readonly signal: AbortSignal;
  /** An open journal file, which is then read in place of the system's journal. */
  readonly descriptor?: number;
}

/** Runs a program of systemd's. Rejects with a WidespreadError if it fails or is aborted. */
export async function runSystemdTool(
  program: "journalctl" | "systemctl",
  { flags, signal, descriptor }: Invocation,
  read: (output: Readable) => Promise<void>,
): Promise<void> {
  const file = descriptor === undefined ? [] : ["--file=/dev/stdin"];
  const child = spawn(program, [...file, ...flags], {
    stdio: [descriptor ?? "ignore", "pipe", "pipe"],
    signal,
  });

  let stderr = "";
  child.stderr?.on("data", (chunk: Buffer) => {
    stderr = (stderr + chunk.toString()).slice(0, STDERR_LENGTH);
  });
  const closed = once(child, "close").catch((error: unknown) => {
    const why = errorCode(error) === "ENOENT" ? "it is not installed" : describeError(error);
    throw new WidespreadError(`${program}: ${why}`, { cause: error });
  });
  const [[status]] = await Promise.all([
    closed as Promise<unknown[]>,
    read(child.stdout as Readable),
  ]);
  if (status !== 0) throw new WidespreadError(`${program}: ${stderr.trim() || "it has stopped"}`);
}

export interface EntryRequest extends Invocation {
  readonly reader: TextStreamReader;
  /** The last entry that has been read. It is moved on with each entry that the reader is given. */
  readonly place: { cursor?: string };
  /** Without a cursor, reading begins at this time. */
  readonly since: number;
  /** Entries after the one with this cursor are not read. */
  readonly until?: string;
}

export function readEntries(request: EntryRequest): Promise<void> {
  const { place, since, flags } = request;
  // With `--after-cursor`, journalctl skips an unread entry if the named one has been deleted.
  const start =
    place.cursor === undefined
      ? `--since=@${Math.max(0, Math.floor(since / 1000))}`
      : `--cursor=${place.cursor}`;
  const invocation = { ...request, flags: ["--output=json", "--all", start, ...flags] };
  return runSystemdTool("journalctl", invocation, (output) =>
    pushEntries(withoutFirstEntry(output, place.cursor), request),
  );
}

async function pushEntries(
  output: AsyncIterable<Buffer>,
  { reader, place, until, signal }: EntryRequest,
): Promise<void> {
  let unfinished: Buffer = Buffer.alloc(0);
  for await (const chunk of output) {
    // Once a reader is closed, another may be serving its subscribers.
    if (signal.aborted) return;
    if (until !== undefined && place.cursor === until) continue;

    const joined = Buffer.concat([unfinished, chunk]);
    const lastWanted = until === undefined ? -1 : joined.indexOf(`"${until}"`);
    const cut = lastWanted < 0 ? 0 : joined.indexOf("\n", lastWanted) + 1;
    const bytes = joined.subarray(0, cut || undefined);
    reader.push(bytes.subarray(unfinished.length));

    const end = bytes.lastIndexOf("\n") + 1;
    const start = end < 2 ? 0 : bytes.lastIndexOf("\n", end - 2) + 1;
    place.cursor = cursorOf(bytes.subarray(start, end)) ?? place.cursor;
    unfinished = bytes.subarray(end, end + LINE_BYTES_MAX);
  }
}

/** Leaves out the first entry if it has this cursor. */
async function* withoutFirstEntry(
  output: AsyncIterable<Buffer>,
  cursor: string | undefined,
): AsyncIterable<Buffer> {
  let held = cursor === undefined ? undefined : Buffer.alloc(0);
  for await (const chunk of output) {
    if (held === undefined) {
      yield chunk;
      continue;
    }

    held = Buffer.concat([held, chunk]);
    const end = held.indexOf("\n") + 1;
    if (end === 0 && held.length <= LINE_BYTES_MAX) continue;
    yield held.subarray(cursorOf(held.subarray(0, end)) === cursor ? end : 0);
    held = undefined;
  }
}

function cursorOf(line: Buffer): string | undefined {
  return /[{,] ?"__CURSOR" ?: ?"([^"]+)"/.exec(line.toString())?.[1];
}

/** When the entry that a cursor names was written, or NaN if the cursor does not say. */
export function timeOfCursor(cursor = ""): number {
  const microseconds = /;t=([\da-f]+)/.exec(cursor)?.[1];
  return microseconds === undefined ? NaN : parseInt(microseconds, 16) / 1000;
}
