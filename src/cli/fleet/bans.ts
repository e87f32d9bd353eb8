// `widespread bans` lists the bans that are in force, and those that dry runs would make.
import { type Command, Option } from "commander";
import { renderBans } from "../output/bans.js";
import { OUTPUT_FORMS, type OutputForm } from "../output/findings.js";
import { plural } from "../output/numbers.js";
import { print, say } from "../output/streams.js";
import { openBanAdmin } from "./ban-admin.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

export function addBans(program: Command): void {
  addDataFlag(program.command("bans"), "the folder of the coordinator, or of a monitor")
    .description("list the bans that are in force")
    .addOption(
      new Option("--output <form>", "a table at a terminal, and otherwise plain").choices(
        OUTPUT_FORMS,
      ),
    )
    .addHelpText("after", "\nExample:\n  widespread bans --output table")
    .action(bans);
}

async function bans({
  data,
  output = process.stdout.isTTY ? "table" : "plain",
}: DataFlags & { output?: OutputForm }): Promise<void> {
  const all = await (await openBanAdmin(data)).bans();
  await print(renderBans(output, all));

  if (output === "table" && all.length === 0) say("Nothing is banned.");
  const dryRuns = all.filter(({ dryRun }) => dryRun).length;
  if (output === "plain" && dryRuns > 0)
    say(`This list leaves out ${plural(dryRuns, "ban")} of a dry run; see --output table.`);
}
