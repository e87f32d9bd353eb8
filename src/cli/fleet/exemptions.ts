// `widespread exemptions` lists the addresses that are spared, or ends an unban or a trust.
import { type Command, Option } from "commander";
import { renderExemptions } from "../output/bans.js";
import { OUTPUT_FORMS, type OutputForm } from "../output/findings.js";
import { print, say } from "../output/streams.js";
import { openBanAdmin } from "./ban-admin.js";
import { type DataFlags, addDataFlag } from "./daemon.js";
import { operatorName } from "./operator.js";

interface Flags extends DataFlags {
  readonly remove?: string;
  readonly output: OutputForm;
}

export function addExemptions(program: Command): void {
  addDataFlag(program.command("exemptions"), "the folder of the coordinator, or of a monitor")
    .description("list the addresses that are spared, and why")
    .option("--remove <range>", "end the unban of this range, or the trust in this address")
    .addOption(new Option("--output <form>").choices(OUTPUT_FORMS).default("table"))
    .addHelpText(
      "after",
      "\nExamples:\n  widespread exemptions\n  widespread exemptions --remove 203.0.113.7",
    )
    .action(exemptions);
}

async function exemptions({ data, remove, output }: Flags): Promise<void> {
  const admin = await openBanAdmin(data);
  if (remove === undefined) {
    await print(renderExemptions(output, await admin.exemptions()));
    return;
  }

  await admin.removeExemption({ range: remove, by: operatorName() });
  say(`Removed the exemption of ${remove}.`);
}
