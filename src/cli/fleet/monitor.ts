// `widespread monitor`
import type { Command } from "commander";
import { escapeInJson } from "../../events/escapes.js";
import { checkDataFolder } from "../../platform/writable-folder.js";
import { type DataFlags, addDataFlag, keepHeapSmall, openLog, stopSignal } from "./daemon.js";

interface Flags extends DataFlags {
  readonly config?: string;
  readonly joinFile?: string;
  readonly journal?: boolean;
  readonly trace?: boolean;
  readonly format?: string;
  readonly timezone?: string;
}

const EXAMPLES = `
The join token is taken from WIDESPREAD_JOIN or --join-file, and is remembered.

Examples:
  WIDESPREAD_JOIN=… widespread monitor /var/log/auth.log
  widespread monitor --join-file web1.token --journal "/var/log/nginx/*access.log"
  tcpdump -i any -s 192 -U -w - | widespread monitor --join-file edge1.token --trace -`;

export function addMonitor(program: Command): void {
  const command = program
    .command("monitor")
    .description(
      "follow logs, take part in the coordinator's rounds, and print this machine's findings",
    )
    .argument("[paths...]", "files, folders or quoted globs; - is standard input");
  addDataFlag(command, "where it keeps its windows and read positions")
    .option("--config <file>", "sources and settings, in YAML; SIGHUP reads it again")
    .option("--join-file <file>", "a file with the join token")
    .option("--journal", "follow the systemd journal")
    .option("--trace", "also digest the captures among the paths, for traceback")
    .option("--format <name>", "the format of the paths, if it is not to be recognised")
    .option(
      "--timezone <zone>",
      "the zone of their times that name none; this machine's by default",
    )
    .addHelpText("after", EXAMPLES)
    .action(monitor);
}

async function monitor(paths: string[], flags: Flags): Promise<void> {
  const stopped = stopSignal();
  keepHeapSmall();
  // Without a listener the signal would end the process. The file is about to be read anyway.
  process.on("SIGHUP", () => undefined);
  checkDataFolder(flags.data);
  const log = await openLog();
  const { daemonOptionsOf } = await import("../../monitor/daemon-options.js");
  const { MonitorDaemon } = await import("../../monitor/daemon.js");

  const daemon = new MonitorDaemon({
    ...daemonOptionsOf({ ...flags, paths, token: process.env.WIDESPREAD_JOIN }, log),
    report: (change) => process.stdout.write(`${escapeInJson(JSON.stringify(change))}\n`),
  });
  void stopped.then(() => daemon.stop());
  // The join token has been stored, and its file may be gone.
  const reread = () => daemonOptionsOf({ ...flags, paths, joinFile: undefined }, log);
  process.on("SIGHUP", () => daemon.reload(reread));
  await Promise.all([daemon.ready, daemon.ended]);
  log.info({}, "stopped");
}
