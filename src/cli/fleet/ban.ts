// `widespread ban` bans an address or a network by hand, on the whole fleet.
import type { Command } from "commander";
import { Client } from "../../coordinator/api/client.js";
import type { BanView } from "../../fleet/ban-views.js";
import { formatTime } from "../output/bans.js";
import { say } from "../output/streams.js";
import { type DataFlags, addDataFlag } from "./daemon.js";
import { operatorName } from "./operator.js";

interface Flags extends DataFlags {
  readonly for: string;
  readonly reason?: string;
}

export function addBan(program: Command): void {
  addDataFlag(program.command("ban"))
    .description("ban an address or a network by hand, on the whole fleet")
    .argument("<range>", "such as 203.0.113.7 or 203.0.113.0/24")
    .requiredOption("--for <time>", "how long the ban lasts")
    .option("--reason <text>", "why, for the record")
    .addHelpText(
      "after",
      '\nExample:\n  widespread ban 203.0.113.0/24 --for 12h --reason "floods the shop"',
    )
    .action(ban);
}

async function ban(range: string, flags: Flags): Promise<void> {
  const request = { range, for: flags.for, reason: flags.reason, by: operatorName() };
  const { target, until } = await new Client(flags.data).call<BanView>("POST", "/bans", request);
  say(`${target} is banned until ${formatTime(until)}.`);
}
