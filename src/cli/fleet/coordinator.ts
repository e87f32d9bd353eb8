// `widespread coordinator` runs the coordinator, alone or as a node of a cluster, until a signal
// stops it.
import { type Command, Option } from "commander";
import { UsageError } from "../../errors.js";
import { checkDataFolder } from "../../platform/writable-folder.js";
import { type DataFlags, addDataFlag, keepHeapSmall, openLog, stopSignal } from "./daemon.js";

interface Flags extends DataFlags {
  readonly config?: string;
  readonly listen?: string;
  readonly http?: string;
  readonly url?: string;
  readonly nats?: string;
}

const EXAMPLES = `
Examples:
  widespread coordinator
  widespread coordinator --config rules.yaml --data /var/lib/widespread --url wss://hub.example.org:7373
  widespread coordinator --config rules.yaml --nats nats://n1:4222,nats://n2:4222,nats://n3:4222`;

export function addCoordinator(program: Command): void {
  const command = program
    .command("coordinator")
    .description("run rounds across a fleet of monitors, and keep what they find");
  addDataFlag(command, "where it keeps its state")
    .option("--config <file>", "rules and settings, in YAML; SIGHUP reads it again")
    .option("--listen <host:port>", "where monitors connect (default: 0.0.0.0:7373)")
    .option("--http <host:port>", "where the API is served (default: 127.0.0.1:7374)")
    .option("--url <url>", "how monitors reach it, for join tokens (default: this host's names)")
    .addOption(
      new Option("--nats <urls>", "be one node of a cluster on these NATS servers").env(
        "WIDESPREAD_NATS",
      ),
    )
    .addHelpText("after", EXAMPLES)
    .action(coordinate);
}

async function coordinate({ data, config, listen, http, url, nats }: Flags): Promise<void> {
  const stopped = stopSignal();
  keepHeapSmall();
  const { readEndpoint } = await import("../../platform/setting-types.js");
  if (url !== undefined && !(/^wss?:\/\//.test(url) && URL.canParse(url))) {
    throw new UsageError("--url must be one such as wss://hub.example.org:7373");
  }
  const overrides = {
    ...(listen !== undefined && { listen: readEndpoint(listen) }),
    ...(http !== undefined && { http: readEndpoint(http) }),
    ...(url !== undefined && { url: [url] }),
    ...(nats !== undefined && { servers: nats.split(",") }),
  };

  checkDataFolder(data);
  const log = await openLog();
  const { Coordinator } = await import("../../coordinator/coordinator.js");
  const coordinator = await Coordinator.start({
    ...{ data, config, overrides, log },
    async joinCluster(settings, initialSettings) {
      const { joinCluster } = await import("../../cluster/node.js");
      return joinCluster({ ...settings, data, initialSettings, log, stopped });
    },
  });
  // A reload logs its own failure.
  process.on("SIGHUP", () => void coordinator.reload().catch(() => undefined));

  await stopped;
  await coordinator.stop();
  log.info({}, "stopped");
}
