// `widespread demo` runs a fleet on generated logs on this machine, and reports what it finds.
import type { Command } from "commander";
import { describeOutbreak } from "../../fleet/outbreaks.js";
import { plural } from "../output/numbers.js";
import { say } from "../output/streams.js";
import { stopSignal } from "./daemon.js";

export function addDemo(program: Command): void {
  program
    .command("demo")
    .description("run a fleet on this machine, on generated logs, with its dashboard")
    .addHelpText("after", "\nExample:\n  widespread demo")
    .action(demo);
}

async function demo(): Promise<void> {
  const stopped = stopSignal();
  const { runDemo } = await import("../../lab/demo/demo.js");
  const show = (line: string): boolean => process.stdout.write(`${line}\n`);
  const shown = new Map<string, number>();

  await runDemo({
    stopped,
    log: { info: () => undefined, warn: () => undefined, error: (_, message) => say(message) },
    started(link, folder) {
      show(`Dashboard: ${link}\n`);
      show(
        `Ten monitors follow generated logs in ${folder}: a slow password attack, forged probes, and then a worm.`,
      );
      show("Nothing is really blocked. Ctrl-C ends the demo and removes its files.\n");
    },
    traced(trace) {
      const way =
        trace.outcome === "traced" ? trace.routers.toReversed().join(" > ") : trace.message;
      show(`probes: traced ${trace.packet}: ${way}`);
    },
    round({ rule, findings = 0, threshold, outbreaks = [] }) {
      // The dashboard has every round. Here only a doubling is news.
      if (findings > 2 * (shown.get(rule) ?? 0)) {
        show(`${rule}: ${plural(findings, "finding")}, each at ${threshold} or more monitors`);
        shown.set(rule, findings);
      }
      for (const outbreak of outbreaks)
        show(`${rule}: an outbreak on ${describeOutbreak(outbreak)}`);
    },
  });
}
