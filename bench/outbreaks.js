// The alerts that real traffic raises.
import { readFileSync } from "node:fs";
import { printTable, runOnce, widespread } from "./measure.js";
import { scratchFile, sharedPath } from "./workloads.js";

export function outbreaks() {
  const marx = sharedPath("data/logs/honeypot_marx_9sensors_2013-03_05.csv.gz");
  const flags = "--monitor-by host -w 3 --key src_ip,dst_port --timezone UTC --output jsonl".split(
    " ",
  );
  const output = scratchFile("replay.jsonl");

  const rows = [
    ["1h", "10m"],
    ["1d", "1h"],
    ["7d", "1d"],
  ].map(([window, every]) => {
    runOnce(widespread(["detect", marx, ...flags, "--window", window, "--every", every], output));
    const rounds = readFileSync(output, "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    const alerts = rounds.flatMap((round) => round.outbreaks);
    const ports = alerts.map(({ value }) => value);
    const counted = [...new Set(ports)].map(
      (port) => `${port} (${ports.filter((one) => one === port).length})`,
    );
    const largest = alerts.toSorted((a, b) => b.count - a.count).at(0);
    return {
      window,
      every,
      rounds: rounds.length,
      alerts: alerts.length,
      "by port": counted.join(", "),
      largest: largest ? `${largest.from} to ${largest.count}` : "",
    };
  });
  printTable("Outbreak alerts on the marx honeypots", rows);
}
