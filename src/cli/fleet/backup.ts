// `widespread backup` saves all that a running coordinator, or its cluster, has stored.
import { lstatSync, renameSync, rmSync } from "node:fs";
import type { Command } from "commander";
import { Client } from "../../coordinator/api/client.js";
import { UsageError, WidespreadError } from "../../errors.js";
import { describeError, errorCode } from "../../platform/system-errors.js";
import { say } from "../output/streams.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

export function addBackup(program: Command): void {
  addDataFlag(program.command("backup"))
    .description("save a running coordinator's or cluster's state, secrets included")
    .argument("<file>", "the file to write, or to replace")
    .addHelpText("after", "\nExample:\n  widespread backup fleet.backup")
    .action(backUp);
}

async function backUp(file: string, { data }: DataFlags): Promise<void> {
  const { checkBackup, save } = await import("../../coordinator/store/backup-file.js");
  // Renaming would replace a device or a link, such as /dev/stdout, and not write to it.
  if (lstatSync(file, { throwIfNoEntry: false })?.isFile() === false)
    throw new UsageError(`${file} is not a regular file; name one for the backup`);

  // An earlier backup is replaced only by a whole one.
  const temporary = `${file}.${process.pid}.new`;
  await new Client(data).download("/backup", async (bytes) => {
    try {
      await save(bytes, temporary);
      await checkBackup(temporary);
      renameSync(temporary, file);
    } catch (error) {
      if (errorCode(error) !== "EEXIST") rmSync(temporary, { force: true });
      throw new WidespreadError(`cannot write ${file}: ${describeError(error)}`, { cause: error });
    }
  });
  say(`Wrote ${file}. It holds the fleet's secret and keys, so keep it private.`);
}
