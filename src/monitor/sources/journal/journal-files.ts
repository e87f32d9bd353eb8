// Finds the journal files in a folder, and reads their headers.
// https://systemd.io/JOURNAL_FILE_FORMAT specifies the header, whose fields never move.
import { closeSync, openSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { readAt } from "../../../ingest/follow/read-position.js";
import { FOLDER_DEPTH_MAX } from "../../../limits.js";
import { errorCode } from "../../../platform/system-errors.js";

const SIGNATURE = "LPKSHHRH";
const FILE_ID_AT = 24;
const FILE_ID_BYTES = 16;
const ENTRY_COUNT_AT = 152;
const LAST_ENTRY_TIME_AT = 192;
const HEADER_BYTES = 200;

const SYSTEM_FOLDERS = ["/var/log/journal", "/run/log/journal"];

export interface JournalHeader {
  /** It stays when the file is rotated or copied. */
  readonly id: string;
  readonly entries: number;
  readonly lastEntryAt: number;
}

/** Returns undefined for a file that is no journal, or has only just been created. */
export function readHeader(descriptor: number): JournalHeader | undefined {
  const header = readAt(descriptor, 0, HEADER_BYTES);
  if (header.length < HEADER_BYTES || !header.toString("latin1").startsWith(SIGNATURE))
    return undefined;

  return {
    id: header.toString("hex", FILE_ID_AT, FILE_ID_AT + FILE_ID_BYTES),
    entries: Number(header.readBigUInt64LE(ENTRY_COUNT_AT)),
    lastEntryAt: Number(header.readBigUInt64LE(LAST_ENTRY_TIME_AT) / 1000n),
  };
}

/** Lists the files in a folder and its subfolders. A name ends in `~` after an unclean shutdown. */
export function journalFilesIn(
  folder: string,
  onFailure: (path: string, error: unknown) => void,
  depth = 0,
): string[] {
  try {
    return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
      const path = join(folder, entry.name);
      if (/\.journal~?$/.test(entry.name)) return [path];

      // A link is followed only from the top, where systemd links containers' journals.
      const isFolder = entry.isDirectory() || (depth === 0 && entry.isSymbolicLink());
      return isFolder && depth < FOLDER_DEPTH_MAX ? journalFilesIn(path, onFailure, depth + 1) : [];
    });
  } catch (error) {
    const isGone = errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR";
    if (depth === 0 || !isGone) onFailure(folder, error);
    return [];
  }
}

/** Without the right to read the system's journal, journalctl succeeds, and shows only the user's. */
export function lacksRightToSystemJournal(folders = SYSTEM_FOLDERS): boolean {
  const failures: unknown[] = [];
  const paths = folders.flatMap((folder) =>
    journalFilesIn(folder, (_, error) => failures.push(error)),
  );

  for (const path of paths.filter((path) => path.endsWith("/system.journal"))) {
    try {
      closeSync(openSync(path, "r"));
      return false;
    } catch (error) {
      failures.push(error);
    }
  }
  return failures.some((error) => errorCode(error) === "EACCES");
}
