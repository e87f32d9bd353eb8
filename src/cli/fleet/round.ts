// `widespread round` asks the running coordinator for a round of one rule, and prints the result.
import { type Command, Option } from "commander";
import { Client } from "../../coordinator/api/client.js";
import type { RoundView } from "../../coordinator/api/views.js";
import { WidespreadError } from "../../errors.js";
import { describeRound } from "../output/fleet.js";
import { jsonText } from "../output/rows.js";
import { print } from "../output/streams.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

export function addRound(program: Command): void {
  addDataFlag(program.command("round"))
    .description("run a round of a rule now, and wait for it")
    .argument("<rule>", "the rule's name")
    .addOption(new Option("--output <form>").choices(["text", "json"]).default("text"))
    .addHelpText("after", "\nExample:\n  widespread round scanners && widespread findings")
    .action(round);
}

async function round(
  rule: string,
  { data, output }: DataFlags & { output: string },
): Promise<void> {
  const result = await new Client(data).call<RoundView>(
    "POST",
    `/rules/${encodeURIComponent(rule)}/rounds`,
  );
  await print(output === "json" ? [jsonText(result)] : describeRound(result));
  if (result.outcome === "failed") throw new WidespreadError(`the round failed: ${result.error}`);
}
