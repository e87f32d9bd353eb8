// Reads the `actions` of a monitor's configuration, and implements the two simple kinds: a file
// with one target on each line, and a command that gets that list on standard input.
import { dirname, resolve } from "node:path";
import * as z from "zod";
import { UsageError, WidespreadError } from "../../../errors.js";
import { writeFileAtomically } from "../../../platform/atomic-file.js";
import { checked } from "../../../platform/setting-types.js";
import { describeError } from "../../../platform/system-errors.js";
import { obstacleIn } from "../../../platform/writable-folder.js";
import { type Action, renderList, runWith } from "./action.js";
import { ipset } from "./ipset.js";
import { nftables } from "./nftables.js";

export interface ActionSettings {
  readonly action: Action;
  readonly isDryRun: boolean;
}

function file(path: string): Action {
  const obstacle = (): string | undefined => obstacleIn(dirname(resolve(path)));
  const write = (text: string): void => {
    try {
      writeFileAtomically(path, text);
    } catch (error) {
      throw new WidespreadError(obstacle() ?? describeError(error), { cause: error });
    }
  };
  const apply = (text: string): Promise<void> => Promise.resolve(text).then(write);
  return { name: `file ${path}`, hasTimeouts: false, obstacle, render: renderList, apply };
}

function command(words: readonly string[]): Action {
  return {
    name: `command ${words[0]}`,
    args: words.slice(1),
    hasTimeouts: false,
    render: renderList,
    apply: (text, signal) => runWith(text, words, signal),
  };
}

/** The table is replaced whole, so its name must not be one that holds the operator's own rules. */
const ownName = z
  .union([z.literal(true), z.string().regex(/^widespread\w{0,16}$/)], {
    error: "give true, or a name that begins with widespread",
  })
  .transform((name) => (name === true ? "widespread" : name));

export const writtenAction = z
  .strictObject({
    nftables: ownName.transform(nftables).optional(),
    ipset: ownName.transform(ipset).optional(),
    file: z.string().min(1).transform(file).optional(),
    command: z
      .array(z.string(), "give the program and its arguments as a list")
      .min(1)
      .transform(command)
      .optional(),
    dry_run: z.boolean().default(false),
  })
  .transform(
    checked(({ dry_run: isDryRun, ...kinds }): ActionSettings => {
      const actions = Object.values(kinds);
      if (actions.length === 1) return { action: actions[0], isDryRun };
      throw new UsageError("each action is one of nftables, ipset, file and command");
    }),
  );
