// Reads a folder of journal files, such as `systemd-journal-remote` writes for many hosts.
//
// Given the folder, journalctl merges its files into one sequence, and never shows an entry that
// arrives later than another host's newer one. It also ignores most subfolders. So this reader keeps
// a cursor for each file, and runs journalctl on a file whenever its header shows new entries.
import { closeSync, constants, fstatSync, openSync } from "node:fs";
import { WidespreadError } from "../../../errors.js";
import { type Feed, type Problem, withMoment } from "../../../ingest/follow/feed.js";
import { describeAbsence } from "../../../ingest/follow/matching-files.js";
import { TextStreamReader } from "../../../ingest/follow/text-stream-reader.js";
import { FOLLOWED_FILES_MAX } from "../../../limits.js";
import { describeError, errorCode } from "../../../platform/system-errors.js";
import type { SourceReader } from "../source.js";
import { type JournalHeader, journalFilesIn, readHeader } from "./journal-files.js";
import { readEntries } from "./journalctl.js";

/** How far one file has been read. */
interface Place {
  /** The last entry that has been read. Entries that were filtered out leave none. */
  cursor?: string;
  /** How many entries the file had when it was last read to its end. */
  entries: number;
}

/** A place is kept this long after its file was last found, since a rotation can hide the file. */
const FORGET_MS = 3_600_000;

export class JournalFolderReader implements SourceReader {
  /** By the file's id. */
  readonly #places: Map<string, Place>;
  readonly #foundAt = new Map<string, number>();
  #reader: TextStreamReader | undefined;
  #problems: Problem[] = [];
  #isBehind = true;
  /** When the last entry of the file that is being read was written. */
  #lastEntryAt = 0;

  /** The first release stored one cursor for the folder. The window is then read again. */
  constructor(
    private readonly folder: string,
    private readonly filter: readonly string[],
    private readonly feed: Feed,
    position: unknown,
  ) {
    const stored = Array.isArray(position) ? (position as [string, Place][]) : [];
    this.#places = new Map(stored.map(([id, place]) => [id, { ...place }]));
  }

  async poll(signal: AbortSignal, leader?: JournalFolderReader): Promise<void> {
    const problems: Problem[] = [];
    const paths = this.#findFiles(problems);
    try {
      for (const path of paths) {
        await this.#readFile(path, signal, leader).catch((error: unknown) => {
          if (!(error instanceof WidespreadError) && errorCode(error) === undefined) throw error;
          if (errorCode(error) !== "ENOENT" && !signal.aborted) problems.push(lossAt(path, error));
        });
        if (signal.aborted) return;
      }
    } finally {
      this.#problems = problems;
    }

    this.#isBehind = false;
    this.#forgetMissingFiles(Date.now());
  }

  absorb(other: JournalFolderReader): boolean {
    for (const [id, place] of other.#places)
      if (!isLevel(this.#places.get(id), place)) return false;

    for (const [id, place] of other.#places)
      if (this.#places.get(id)?.cursor === undefined) this.#places.set(id, place);
    return true;
  }

  position(): [string, Place][] {
    return [...this.#places].map(([id, place]) => [id, { ...place }]);
  }

  lag(): number | undefined {
    return this.#isBehind ? undefined : 0;
  }

  problems(): Problem[] {
    return this.#problems;
  }

  close(): void {
    this.#reader = undefined;
  }

  #findFiles(problems: Problem[]): string[] {
    const paths = journalFilesIn(this.folder, (path, error) => {
      if (errorCode(error) !== "ENOENT") problems.push(lossAt(path, error));
      else problems.push({ text: `${path}: ${describeAbsence(path)}`, isLoss: false });
    });
    if (paths.length === 0 && problems.length === 0)
      problems.push({ text: `${this.folder}: the folder has no journal file yet`, isLoss: false });
    return paths;
  }

  /** journalctl is given the open file, since the path may name another after a rotation. */
  async #readFile(path: string, signal: AbortSignal, leader?: JournalFolderReader): Promise<void> {
    const descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      const header = readHeader(descriptor);
      const place = header && this.#placeIn(header, descriptor);
      if (!place || place.entries >= header.entries) return;

      const goal = leader ? leader.#places.get(header.id) : undefined;
      const until = goal?.cursor;
      this.#lastEntryAt = header.lastEntryAt;
      const isAtGoal = (): boolean => until !== undefined && place.cursor === until;
      if (!isAtGoal()) await this.#readOn(descriptor, place, signal, until);
      if (!signal.aborted) place.entries = (goal && isAtGoal() ? goal : header).entries;
    } finally {
      closeSync(descriptor);
    }
  }

  /** Returns undefined for a file that has never been read, and has nothing for any window. */
  #placeIn({ id, lastEntryAt }: JournalHeader, descriptor: number): Place | undefined {
    const isOld = Math.max(lastEntryAt, fstatSync(descriptor).mtimeMs) < this.feed.since();
    if (isOld) {
      this.#places.delete(id);
      return undefined;
    }

    const place = this.#places.get(id) ?? { entries: 0 };
    if (!this.#places.has(id) && this.#places.size >= FOLLOWED_FILES_MAX)
      throw new WidespreadError(`only ${FOLLOWED_FILES_MAX} files are followed at once`);
    this.#places.set(id, place);
    this.#foundAt.set(id, Date.now());
    return place;
  }

  async #readOn(
    descriptor: number,
    place: Place,
    signal: AbortSignal,
    until?: string,
  ): Promise<void> {
    const feed = withMoment(this.feed, (moment) => ({
      ...moment,
      arrival: Math.min(moment.now, Math.max(this.#lastEntryAt, moment.since)),
    }));
    const reader = this.#reader ?? new TextStreamReader(feed);

    // A run that fails may leave half a line in the reader, so the reader is kept only on success.
    this.#reader = undefined;
    const since = this.feed.since();
    await readEntries({ descriptor, flags: this.filter, signal, reader, place, since, until });
    this.#reader = reader;
  }

  #forgetMissingFiles(now: number): void {
    for (const id of this.#places.keys()) if (!this.#foundAt.has(id)) this.#foundAt.set(id, now);
    for (const [id, foundAt] of this.#foundAt) {
      if (now - foundAt < FORGET_MS) continue;
      this.#foundAt.delete(id);
      this.#places.delete(id);
    }
  }
}

/** Another filter may match entries after a file's cursor, so every file has to be looked at again. */
export function forAnotherFilter(position: unknown): [string, Place][] {
  const places = (position ?? []) as [string, Place][];
  return places.map(([id, { cursor }]) => [id, { cursor, entries: 0 }]);
}

/** A reader with a shorter window may have found nothing in a file, or passed it over as old. */
function isLevel(one: Place | undefined, other: Place): boolean {
  if (!one) return true;
  if (one.cursor !== undefined && other.cursor !== undefined) return one.cursor === other.cursor;
  return one.entries === other.entries;
}

function lossAt(path: string, error: unknown): Problem {
  return { text: `${path}: ${describeError(error)}`, isLoss: true };
}
