// `widespread unban` lifts the bans on an address or a range, and exempts it for a time.
import type { Command } from "commander";
import { plural } from "../output/numbers.js";
import { say } from "../output/streams.js";
import { openBanAdmin } from "./ban-admin.js";
import { type DataFlags, addDataFlag } from "./daemon.js";
import { operatorName } from "./operator.js";

interface Flags extends DataFlags {
  readonly for: string;
  readonly reason?: string;
}

export function addUnban(program: Command): void {
  addDataFlag(program.command("unban"), "the folder of the coordinator, or of a monitor")
    .description("lift the bans on an address or a range, and keep rounds from renewing them")
    .argument("<range>", "such as 203.0.113.7 or 203.0.113.0/24")
    .option("--for <time>", "how long it stays exempt", "7d")
    .option("--reason <text>", "why, for the record")
    .addHelpText("after", "\nExample:\n  widespread unban 203.0.113.7 --for 24h")
    .action(unban);
}

async function unban(range: string, flags: Flags): Promise<void> {
  const request = { range, for: flags.for, reason: flags.reason, by: operatorName() };
  const { until, lifted, networks = [] } = await (await openBanAdmin(flags.data)).unban(request);

  const done = lifted > 0 ? `Lifted ${plural(lifted, "ban")}` : "There is no ban there";
  say(`${done}. ${range} is exempt until ${until}.`);
  for (const network of networks)
    say(`The ban of all of ${network} is lifted until then, since a network is spared whole.`);
}
