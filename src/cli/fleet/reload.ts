// `widespread reload` makes the running coordinator read its configuration file again.
import type { Command } from "commander";
import { Client } from "../../coordinator/api/client.js";
import { say } from "../output/streams.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

export function addReload(program: Command): void {
  addDataFlag(program.command("reload"))
    .description("have the coordinator read its file again; if that is bad, the old rules stay")
    .addHelpText("after", "\nExample:\n  widespread reload")
    .action(reload);
}

async function reload({ data }: DataFlags): Promise<void> {
  const { rules } = await new Client(data).call<{ rules: string[] }>("POST", "/reload");
  say(`The rules are now: ${rules.join(", ")}.`);
}
