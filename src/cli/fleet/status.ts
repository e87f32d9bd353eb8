// `widespread status` prints the running coordinator's rules, last rounds and monitors. On a
// monitor's folder it prints that monitor's own state.
import { type Command, Option } from "commander";
import { Client } from "../../coordinator/api/client.js";
import type { MonitorView, StatusView } from "../../coordinator/api/views.js";
import { jsonText } from "../output/rows.js";
import { print } from "../output/streams.js";
import { monitorIn } from "./ban-admin.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

export function addStatus(program: Command): void {
  addDataFlag(program.command("status"), "the folder of the coordinator, or of a monitor")
    .description("show the rules with their last rounds, and the monitors with their health")
    .addOption(new Option("--output <form>").choices(["text", "json"]).default("text"))
    .addHelpText("after", "\nExample:\n  widespread status")
    .action(status);
}

async function status({ data, output }: DataFlags & { output: string }): Promise<void> {
  const { describeFleet, describeOwnStatus } = await import("../output/status.js");
  const own = await (await monitorIn(data))?.status();
  if (own) {
    await print(output === "json" ? [jsonText(own)] : describeOwnStatus(own));
    return;
  }

  const client = new Client(data);
  const overview = await client.call<StatusView>("GET", "/status");
  const monitors = await client.list<MonitorView>("/monitors");
  await print(
    output === "json" ? [jsonText({ ...overview, monitors })] : describeFleet(overview, monitors),
  );
}
