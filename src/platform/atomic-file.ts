// Replaces a file in one step, so that neither a reader nor a crash can see half of it.
import { renameSync, rmSync, writeFileSync } from "node:fs";

/**
 * Writes `content` to `PATH.new`, flushes that to the disk, and renames it to `path`. If this
 * throws, with the error of the system call, the old file is unchanged.
 *
 * `mode` gives the new file's permissions, before the umask. Only one process may write a path.
 */
export function writeFileAtomically(
  path: string,
  content: string | Uint8Array,
  options: { readonly mode?: number } = {},
): void {
  const temporary = `${path}.new`;
  // A file left by a crash would keep its own permissions, which may be wider than `mode`.
  rmSync(temporary, { force: true });

  try {
    writeFileSync(temporary, content, { mode: options.mode, flag: "wx", flush: true });
    renameSync(temporary, path);
  } catch (error) {
    rmSync(temporary, { force: true });
    throw error;
  }
}
