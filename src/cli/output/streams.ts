// Where output goes: results to standard output, words for people to standard error.
import { accessSync, constants, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { WidespreadError } from "../../errors.js";
import { escapeControls } from "../../events/escapes.js";
import { describeError, errorCode } from "../../platform/system-errors.js";

/** Whoever read our output has had enough, as `head` does. That is no failure. */
export class ClosedPipe extends Error {}

// A failed write is reported to its callback. Without a listener it would also end the process.
process.stdout.on("error", () => undefined);
process.stderr.on("error", () => undefined);

/** Writes one piece at a time, so that a slow reader does not make the rest pile up. */
export async function print(pieces: Iterable<string | Uint8Array>): Promise<void> {
  for (const piece of pieces) {
    try {
      await new Promise<void>((resolve, reject) => {
        process.stdout.write(piece, (error) => (error ? reject(error) : resolve()));
      });
    } catch (error) {
      throw errorCode(error) === "EPIPE" ? new ClosedPipe() : cannotWrite("the results", error);
    }
  }
}

/** One line on standard error. It may hold the names of files, so it is escaped. */
export function say(line: string): void {
  process.stderr.write(`${escapeControls(line)}\n`);
}

/** Fails now, not after a long job, if a file could not be written. */
export function checkWritable(path: string): void {
  try {
    accessSync(existsSync(path) ? path : dirname(path), constants.W_OK);
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

export function writeFile(path: string, content: string | Uint8Array): void {
  try {
    writeFileSync(path, content);
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

export function makeFolder(path: string): void {
  try {
    mkdirSync(path, { recursive: true });
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

function cannotWrite(what: string, error: unknown): WidespreadError {
  return new WidespreadError(`cannot write ${what}: ${describeError(error)}`, { cause: error });
}
