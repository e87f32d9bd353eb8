// Reads and writes `api.json` in the data folder. Commands get the API's URL and token from it.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { WidespreadError } from "../../errors.js";
import { writeFileAtomically } from "../../platform/atomic-file.js";
import { describeError, errorCode } from "../../platform/system-errors.js";

const VERSION = 1;

export interface ApiAddress {
  readonly url: string;
  /** The administrator's token. */
  readonly token: string;
}

const pathIn = (folder: string): string => join(folder, "api.json");

/** Returns undefined if no coordinator has run in the folder. */
export function readAddress(folder: string): ApiAddress | undefined {
  const path = pathIn(folder);
  try {
    const { version, url, token } = JSON.parse(readFileSync(path, "utf8")) as ApiAddress & {
      version: number;
    };
    if (version === VERSION) return { url, token };
    throw new Error("it was written by a later release");
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw new WidespreadError(`cannot read ${path}: ${describeError(error)}`, { cause: error });
  }
}

export function writeAddress(folder: string, address: ApiAddress): void {
  const path = pathIn(folder);
  const text = `${JSON.stringify({ version: VERSION, ...address }, null, 2)}\n`;
  try {
    // Skipping a needless write lets the coordinator restart on a full disk.
    if (existsSync(path) && readFileSync(path, "utf8") === text) return;
    writeFileAtomically(path, text, { mode: 0o600 });
  } catch (error) {
    throw new WidespreadError(`cannot write ${path}: ${describeError(error)}`, { cause: error });
  }
}
