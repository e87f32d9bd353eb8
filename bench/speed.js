// Exact `detect` beside its peers, and beside itself on ten times the input.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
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

/** Three monitors that hold the same events. */
function allWidespread(events) {
  const folder = scratchFile(`alike-${events}`);
  const lines = Array.from({ length: events }, (_, i) => `event-${i}\n`).join("");
  mkdirSync(folder, { recursive: true });
  for (const name of ["a", "b", "c"]) writeFileSync(join(folder, name), lines);
  return folder;
}

export function startup() {
  const tiny = join(import.meta.dirname, "../examples/fleet");
  const bare = nodeProgram("peak.cjs", []);
  const [node, ours] = race([bare, widespread(["detect", tiny, "-w", 3], OURS)], 41);
  const spell = (seconds) => `${Math.round(1000 * seconds)} ms`;
  printTable("Start-up", [
    {
      "bare Node.js": spell(node.seconds),
      "`detect`": spell(ours.seconds),
      more: spell(ours.seconds - node.seconds),
    },
  ]);
}

export function growth() {
  const small = workload({ shape: "zeek", largest: 25_000 });
  const cases = [
    ["events", workload(), workload({ largest: 5_000_000 })],
    ["monitors", ...[100, 1000].map((monitors) => workload({ monitors, largest: 20_000 }))],
    ["findings", ...[3e5, 3e6].map(allWidespread)],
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
