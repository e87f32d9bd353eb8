// Real bytes in both directions, headers and census included.
import { readFileSync } from "node:fs";
import { printTable, runOnce, widespread } from "./measure.js";
import { scratchFile, sharedPath, workload } from "./workloads.js";

function megabits(folder, threshold, ...flags) {
  const file = scratchFile("stats.json");
  runOnce(widespread(["detect", folder, "-w", threshold, "--seed", 1, "--stats", file, ...flags]));
  const { bytesUp, bytesDown } = JSON.parse(readFileSync(file, "utf8"));
  return ((8 * (bytesUp + bytesDown)) / 1e6).toFixed(1);
}

export function traffic() {
  const cases = [
    ["paper", workload(), 3, 0.03],
    ["paper", workload(), 3, 1e-9],
    ["paper", workload(), 8, 0.03],
    ["1,000 monitors", workload({ monitors: 1000, largest: 2000 }), 10, 0.001],
    ["blocklists", sharedPath("data/blocklists"), 3, 0.001],
  ];

  const rows = cases.map(([name, folder, w, bound]) => {
    const blind = (scheme) => megabits(folder, w, "--scheme", scheme, "--fp", bound);
    return {
      workload: name,
      w,
      bound,
      raw: blind("raw"),
      // A thousand uncompressed filters would pass the limit.
      otfs: name === "1,000 monitors" ? "" : blind("otfs"),
      ctfs: blind("ctfs"),
      sieve: blind("sieve"),
      "sieve, exact": megabits(folder, w, "--fp", bound, "--exact"),
    };
  });
  printTable("Megabits on the wire", rows);
}
