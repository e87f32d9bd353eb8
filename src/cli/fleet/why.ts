// `widespread why` says whether an address is banned, and on what grounds it is banned or spared.
import { type Command, Option } from "commander";
import { jsonText } from "../output/rows.js";
import { print } from "../output/streams.js";
import { describeWhy } from "../output/why.js";
import { openBanAdmin } from "./ban-admin.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

export function addWhy(program: Command): void {
  addDataFlag(program.command("why"), "the folder of the coordinator, or of a monitor")
    .description("say why an address is banned, or why it is not")
    .argument("<address>", "such as 203.0.113.7")
    .addOption(new Option("--output <form>").choices(["text", "json"]).default("text"))
    .addHelpText("after", "\nExample:\n  widespread why 203.0.113.7")
    .action(why);
}

async function why(address: string, flags: DataFlags & { output: string }): Promise<void> {
  const answer = await (await openBanAdmin(flags.data)).why(address);
  await print(flags.output === "json" ? [jsonText(answer)] : describeWhy(answer));
}
