// Times whole processes.
import { spawnSync } from "node:child_process";
import { closeSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";

const inBench = (path) => join(import.meta.dirname, path);

/** A Node program whose standard output goes to the file `output`. */
export function nodeProgram(script, args, output) {
  return {
    command: [process.execPath, "--require", inBench("peak.cjs"), inBench(script), ...args],
    output,
  };
}

export const widespread = (args, output) => nodeProgram("../dist/widespread.cjs", args, output);

export function runOnce({ command: [program, ...args], output }) {
  const file = output ? openSync(output, "w") : "ignore";
  const started = performance.now();
  const result = spawnSync(program, args.map(String), { stdio: ["ignore", file, "pipe", "pipe"] });
  const seconds = (performance.now() - started) / 1000;
  if (output) closeSync(file);

  if (result.status !== 0) throw new Error(`${args.join(" ")} failed: ${result.stderr}`);
  return { seconds, mebibytes: Number(result.output[3]) / 1024 };
}

/** Runs the programs in turn, so that a busy moment hits all alike. Returns each one's medians. */
export function race(programs, rounds = Number(process.env.BENCH_RUNS ?? 9)) {
  programs.forEach(runOnce);
  const runs = Array.from({ length: rounds }, () => programs.map(runOnce));
  return programs.map((_, i) => ({
    seconds: median(runs.map((run) => run[i].seconds)),
    mebibytes: median(runs.map((run) => run[i].mebibytes)),
  }));
}

function median(values) {
  return values.sort((a, b) => a - b)[values.length >> 1];
}

/** A fast wrong answer is worth nothing. */
export function checkSameLines(...files) {
  const [first, ...others] = files.map((file) =>
    readFileSync(file, "utf8").split("\n").sort().join("\n"),
  );
  if (others.some((other) => other !== first)) throw new Error(`${files.join(" and ")} differ`);
}

/** Prints rows as a Markdown table, which is how the docs quote them. */
export function printTable(title, rows) {
  const columns = Object.keys(rows[0]);
  const cells = [columns, ...rows.map((row) => columns.map((column) => String(row[column])))];
  const widths = columns.map((_, i) => Math.max(...cells.map((row) => row[i].length)));
  const line = (row) => `| ${row.map((cell, i) => cell.padEnd(widths[i])).join(" | ")} |`;

  const [head, ...body] = cells.map(line);
  console.log(
    [`\n${title}\n`, head, line(widths.map((width) => "-".repeat(width))), ...body].join("\n"),
  );
}
