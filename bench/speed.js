// Exact `detect` beside its peers, and beside itself on ten times the input.
import { logWorkload, repeated } from "./logs.js";
import { checkSameLines, nodeProgram, printTable, race, widespread } from "./measure.js";
import { scratchFile, workload } from "./workloads.js";

const [OURS, THEIRS] = [scratchFile("ours.txt"), scratchFile("theirs.txt")];
const ZEEK = { shape: "zeek", largest: 250_000 };

const describe = ({ seconds, mebibytes }) =>
  `${seconds.toFixed(2)} s${mebibytes ? `, ${mebibytes.toFixed(0)} MiB` : ""}`;

const duckdb = (shape, folder) => [
  "DuckDB",
  nodeProgram("peers/duckdb.js", [shape, folder, 3, THEIRS]),
];

function pipeline(folder) {
  const eachFile = `grep -E 'Failed password|Invalid user' "$file" | awk '{ print $NF == "ssh2" ? $(NF-3) : $(NF-2) }' | sort -u`;
  const script = `export LC_ALL=C; for file in "$0"/*; do ${eachFile}; done | sort | uniq -c | awk '$1 >= 3 { print $2 }'`;
  return ["grep, awk, sort", { command: ["sh", "-c", script, folder], output: THEIRS }];
}

export function speed() {
  const [eve, access, sshd] = ["eve", "access", "sshd"].map((format) =>
    logWorkload(format, workload(ZEEK)),
  );
  const pair = ["--key", "src_ip,dst_port"];
  const cases = [
    ["paper", workload(), [], duckdb("ids", workload())],
    ["Zeek", workload(ZEEK), pair, duckdb("zeek", workload(ZEEK))],
    ["EVE JSON", eve, pair, duckdb("eve", eve)],
    ["access log", access, [], duckdb("access", access)],
    ["sshd", sshd, [], pipeline(sshd)],
  ];

  const rows = cases.map(([name, folder, flags, [peer, program]]) => {
    const [ours, theirs] = race([widespread(["detect", folder, "-w", 3, ...flags], OURS), program]);
    checkSameLines(OURS, THEIRS);
    return {
      workload: name,
      widespread: describe(ours),
      peer,
      "its cost": describe(theirs),
      "times as fast": (theirs.seconds / ours.seconds).toFixed(2),
    };
  });
  printTable("Exact detection at w = 3", rows);
}

export function growth() {
  const small = workload({ shape: "zeek", largest: 25_000 });
  const cases = [
    ["events", workload(), workload({ largest: 5_000_000 })],
    ["lines, of the same events", small, repeated(small, 10)],
  ];

  const rows = cases.map(([what, ...folders]) => {
    const [before, after] = race(
      folders.map((folder) => widespread(["detect", folder, "-w", 3], OURS)),
      3,
    );
    return {
      "ten times the": what,
      before: describe(before),
      after: describe(after),
      "times the time": (after.seconds / before.seconds).toFixed(1),
      "times the memory": (after.mebibytes / before.mebibytes).toFixed(1),
    };
  });
  printTable("Ten times the input", rows);
}
