// `widespread unban` lifts the bans on an address or a range, and exempts it for a time.
import type { Command } from "commander";
import { Client } from "../../coordinator/api/client.js";
import { plural } from "../output/numbers.js";
import { say } from "../output/streams.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

export function addUnban(program: Command): void {
  addDataFlag(program.command("unban"))
    .description("lift the bans on an address or a range, and keep rounds from renewing them")
    .argument("<range>", "such as 203.0.113.7 or 203.0.113.0/24")
    .option("--for <time>", "how long it stays exempt; 1s undoes an earlier unban", "7d")
    .addHelpText("after", "\nExample:\n  widespread unban 203.0.113.7 --for 24h")
    .action(unban);
}

async function unban(range: string, flags: DataFlags & { for: string }): Promise<void> {
  const { until, lifted } = await new Client(flags.data).call<{ until: string; lifted: number }>(
    "POST",
    "/unbans",
    { range, for: flags.for },
  );
  const done = lifted > 0 ? `Lifted ${plural(lifted, "ban")}` : "The coordinator has no ban there";
  say(
    `${done}. ${range} is exempt until ${until}; monitors that are away hear of it when they connect.`,
  );
}
