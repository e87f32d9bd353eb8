// `widespread restore` brings a backup into a running coordinator or cluster, and mends a cluster
// whose NATS has lost data.
import { createReadStream } from "node:fs";
import type { Command } from "commander";
import { Client } from "../../coordinator/api/client.js";
import type { RestoreOutcome } from "../../coordinator/store/backups.js";
import { InputError } from "../../errors.js";
import { describeError } from "../../platform/system-errors.js";
import { say } from "../output/streams.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

const EXAMPLES = `
It deletes no record, and undoes no revocation that the coordinator knows of.

Examples:
  widespread restore fleet.backup
  widespread restore`;

export function addRestore(program: Command): void {
  addDataFlag(program.command("restore"))
    .description("bring a backup back, or mend a cluster whose NATS has lost data")
    .argument("[file]", "a backup (default: this node's own replica)")
    .addHelpText("after", EXAMPLES)
    .action(restore);
}

async function restore(file: string | undefined, { data }: DataFlags): Promise<void> {
  const client = new Client(data);
  if (file !== undefined) await check(file);
  const { mended, monitors, findings } = await (file === undefined
    ? client.call<RestoreOutcome>("POST", "/restore")
    : client.upload<RestoreOutcome>("/restore", () => createReadStream(file)));

  if (mended) say("Mended the cluster from this node's replica.");
  if (file !== undefined) say(`Restored ${file}.`);
  if (mended || file !== undefined)
    say(`Enrolled monitors: ${monitors}. Active findings: ${findings}.`);
  else say("Nothing needs mending. To bring a backup back, name its file.");
}

async function check(file: string): Promise<void> {
  const { checkBackup } = await import("../../coordinator/store/backup-file.js");
  try {
    await checkBackup(file);
  } catch (error) {
    throw new InputError(`cannot restore ${file}: ${describeError(error)}`, { cause: error });
  }
}
