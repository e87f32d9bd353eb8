// `widespread trace` groups the subcommands that follow a packet back to where it came in.
import type { Command } from "commander";
import { addDigest } from "./digest.js";
import { addFinding } from "./finding.js";
import { addQuery } from "./query.js";

export function addTrace(program: Command): void {
  const trace = program.command("trace").description("follow one packet back to where it came in");
  trace.addHelpText(
    "after",
    "\nExample:\n  widespread trace digest core.pcap --router core --out digests",
  );

  addDigest(trace);
  addQuery(trace);
  addFinding(trace);
}
