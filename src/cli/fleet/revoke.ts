// `widespread revoke` invalidates a monitor's join token, or a read-only key.
import type { Command } from "commander";
import { Client } from "../../coordinator/api/client.js";
import { say } from "../output/streams.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

interface Flags extends DataFlags {
  readonly reader?: boolean;
}

export function addRevoke(program: Command): void {
  addDataFlag(program.command("revoke"))
    .description("cut a monitor off at once; its join token never works again")
    .argument("<name>", "the monitor's name")
    .option("--reader", "revoke a read-only key instead")
    .addHelpText("after", "\nExample:\n  widespread revoke web1 && widespread rotate-secret")
    .action(revoke);
}

async function revoke(name: string, { data, reader }: Flags): Promise<void> {
  await new Client(data).call(
    "DELETE",
    `/${reader ? "keys" : "monitors"}/${encodeURIComponent(name)}`,
  );
  say(
    `Revoked ${name}.${reader ? "" : " If it may be in the wrong hands, also run `widespread rotate-secret`."}`,
  );
}
