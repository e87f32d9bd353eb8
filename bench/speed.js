// Exact `detect` beside DuckDB, and beside itself on ten times the input.
import { checkSameLines, nodeProgram, printTable, race, widespread } from "./measure.js";
import { scratchFile, workload } from "./workloads.js";

const describe = ({ seconds, mebibytes }) => `${seconds.toFixed(2)} s, ${mebibytes.toFixed(0)} MiB`;

export function speed() {
  const folder = workload();
  const [oursFile, theirsFile] = [scratchFile("ours.txt"), scratchFile("theirs.txt")];
  const [ours, theirs] = race([
    widespread(["detect", folder, "-w", 3], oursFile),
    nodeProgram("peers/duckdb.js", ["ids", folder, 3, theirsFile]),
  ]);
  checkSameLines(oursFile, theirsFile, `${folder}.expected`);

  printTable("Exact detection at w = 3", [
    {
      workload: "paper",
      widespread: describe(ours),
      DuckDB: describe(theirs),
      "times as fast": (theirs.seconds / ours.seconds).toFixed(2),
      "share of memory": (ours.mebibytes / theirs.mebibytes).toFixed(2),
    },
  ]);
}

export function growth() {
  const folders = [workload(), workload({ largest: 5_000_000 })];
  const output = scratchFile("ours.txt");
  const [small, large] = race(
    folders.map((folder) => widespread(["detect", folder, "-w", 3], output)),
    3,
  );
  checkSameLines(output, `${folders[1]}.expected`);

  printTable("Ten times the input", [
    {
      "ten times the": "events",
      before: describe(small),
      after: describe(large),
      "times the time": (large.seconds / small.seconds).toFixed(1),
      "times the memory": (large.mebibytes / small.mebibytes).toFixed(1),
    },
  ]);
}
