// `widespread findings` lists the running coordinator's active findings.
import { type Command, Option } from "commander";
import { Client } from "../../coordinator/api/client.js";
import type { FindingView, StatusView } from "../../coordinator/api/views.js";
import { UsageError } from "../../errors.js";
import { OUTPUT_FORMS, type OutputForm } from "../output/findings.js";
import { caveatOf } from "../output/fleet.js";
import { renderStoredFindings } from "../output/stored-findings.js";
import { print, say } from "../output/streams.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

interface Flags extends DataFlags {
  readonly rule?: string;
  readonly output?: OutputForm;
}

export function addFindings(program: Command): void {
  addDataFlag(program.command("findings"))
    .description("list the events that are widespread now")
    .option("--rule <name>", "only this rule's")
    .addOption(
      new Option("--output <form>", "a table at a terminal, and otherwise plain").choices(
        OUTPUT_FORMS,
      ),
    )
    .addHelpText("after", "\nExample:\n  widespread findings --rule scanners --output jsonl")
    .action(findings);
}

async function findings({
  data,
  rule,
  output = process.stdout.isTTY ? "table" : "plain",
}: Flags): Promise<void> {
  const client = new Client(data);
  const all = await client.list<FindingView>("/findings", rule === undefined ? {} : { rule });
  const status = await client.call<StatusView>("GET", "/status");
  const rules = status.rules.filter(({ name }) => name === (rule ?? name));
  if (output === "csv" && rules.length > 1)
    throw new UsageError("a CSV file holds one rule's findings; choose it with --rule");

  for (const one of rules) {
    const own = all.filter((finding) => finding.rule === one.name);
    if (output === "table" && rules.length > 1)
      await print([`\n${one.name}:${own.length === 0 ? " none" : ""}\n`]);
    await print(renderStoredFindings(output, own, one.key));

    const caveat = caveatOf(one);
    if (caveat) say(`${one.name}: ${caveat}`);
  }
}
