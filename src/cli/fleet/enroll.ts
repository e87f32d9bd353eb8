// `widespread enroll` adds a monitor to the fleet and prints its join token, or makes a read-only
// key to the API.
import type { Command } from "commander";
import { Client } from "../../coordinator/api/client.js";
import { UsageError } from "../../errors.js";
import { print } from "../output/streams.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

interface Flags extends DataFlags {
  readonly private?: boolean;
  readonly reader?: boolean;
}

export function addEnroll(program: Command): void {
  addDataFlag(program.command("enroll"))
    .description("add a monitor to the fleet, and print its join token")
    .argument("<name>", "the monitor's name")
    .option("--private", "leave the fleet's secret out, for a monitor that has its own")
    .option("--reader", "print a read-only key to the API instead")
    .addHelpText(
      "after",
      "\nExamples:\n  widespread enroll web1 > web1.token\n  widespread enroll grafana --reader",
    )
    .action(enroll);
}

async function enroll(name: string, flags: Flags): Promise<void> {
  if (flags.reader && flags.private) throw new UsageError("give --private or --reader, not both");
  const client = new Client(flags.data);
  const credential = flags.reader
    ? (await client.call<{ key: string }>("POST", "/keys", { name })).key
    : (await client.call<{ token: string }>("POST", "/monitors", { name, private: flags.private }))
        .token;
  await print([`${credential}\n`]);
}
