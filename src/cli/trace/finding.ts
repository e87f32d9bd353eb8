// `widespread trace finding` asks the running coordinator to trace a packet that a monitor has kept
// for one of its findings.
import type { Command } from "commander";
import { Client } from "../../coordinator/api/client.js";
import type { FindingView } from "../../coordinator/api/views.js";
import { UsageError } from "../../errors.js";
import type { Trace } from "../../traceback/core/messages.js";
import { printTrace } from "./print-trace.js";
import { type TraceFlags, addTraceFlags } from "./trace-flags.js";

export function addFinding(trace: Command): void {
  addTraceFlags(
    trace
      .command("finding")
      .description("trace a packet of a finding, which one of its monitors has kept")
      .argument("<rule>", "the rule's name")
      .argument("<values...>", "the event, as `widespread findings` prints it")
      .requiredOption(
        "--at <monitor>",
        "the holder that was the packet's target, or is nearest to it",
      ),
  )
    .addHelpText("after", "\nExample:\n  widespread trace finding sweeps 203.0.113.9 445 --at web1")
    .action(traceFinding);
}

async function traceFinding(rule: string, values: string[], flags: TraceFlags): Promise<void> {
  const client = new Client(flags.data);
  const finding = (await client.list<FindingView>("/findings", { rule })).find(
    ({ event }) => Object.values(event).join(" ") === values.join(" ").replaceAll("\t", " "),
  );
  if (!finding) throw new UsageError(`${rule} has no such finding; see \`widespread findings\``);

  const body = { id: finding.id, at: flags.at, skewMs: flags.skew };
  await printTrace(await client.call<Trace>("POST", `/rules/${finding.rule}/traces`, body), flags);
}
