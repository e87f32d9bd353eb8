// What an action is, and what several kinds of action share.
import { execFile } from "node:child_process";
import { WidespreadError } from "../../../errors.js";
import type { Ban } from "../../../fleet/ban-policy.js";
import { describeError, errorCode } from "../../../platform/system-errors.js";

const COMMAND_MS = 60_000;
const STDERR_LENGTH = 300;

/** A way to put bans into force. It is always given all of them, so applying twice is harmless. */
export interface Action {
  readonly name: string;
  /** The settings that its name does not show, by which a reload tells it from another. */
  readonly args?: readonly string[];
  /** Whether it ends bans by itself. Only such an action is run again when a ban is extended. */
  readonly hasTimeouts: boolean;
  /** Says what would make `apply` fail, and what to do, if that can be known without applying. */
  obstacle?(): string | undefined;
  /** The text that `apply` takes. */
  render(bans: readonly Ban[], now: number): string;
  /** If it rejects, the bans that were in force before still are. */
  apply(text: string, signal: AbortSignal): Promise<void>;
}

export function renderList(bans: readonly Ban[]): string {
  return bans.map(({ target }) => `${target}\n`).join("");
}

/** Runs a program, with no shell and without the join token, and gives it a text on standard input. */
export function runWith(
  input: string,
  [program, ...args]: readonly string[],
  signal: AbortSignal,
): Promise<void> {
  const env = { ...process.env, WIDESPREAD_JOIN: undefined };
  return new Promise((resolve, reject) => {
    const options = {
      env,
      signal,
      timeout: COMMAND_MS,
      killSignal: "SIGKILL",
      maxBuffer: 2 ** 26,
    } as const;
    const child = execFile(program, args, options, (error, _, stderr) => {
      if (!error) {
        resolve();
        return;
      }
      const message =
        errorCode(error) === "ENOENT"
          ? `${program} is not installed`
          : stderr.trim().slice(0, STDERR_LENGTH) || describeError(error);
      reject(new WidespreadError(message, { cause: error }));
    });
    child.stdin?.on("error", () => undefined).end(input);
  });
}
