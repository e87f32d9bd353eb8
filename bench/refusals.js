// Input past a limit, under a cap on memory: it must be refused or skipped, quickly and in words.
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { printTable, widespread } from "./measure.js";
import { scratchFile } from "./workloads.js";

const HEAP_MIB = 128;
const PCAP = "d4c3b2a1020004000000000000000000ffff000065000000";

const detect = (...flags) => ["detect", "input", "-w", "1", ...flags];
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const packed = (bytes, layers) => (layers === 0 ? bytes : packed(gzipSync(bytes), layers - 1));
const chain = (routers) =>
  JSON.stringify({ links: times(routers - 1, (i) => [`r${i}`, `r${i + 1}`]) });

const CASES = [
  [
    "a line of 1 GB, packed",
    () => Buffer.concat(times(16, () => gzipSync(Buffer.alloc(2 ** 26, "a")))),
    detect(),
    /longer than|too long/,
  ],
  ["a range of 16 million addresses", () => "11.0.0.0/8\n", detect(), /range/],
  ["ranges of 4 billion addresses in all", () => "11.0.0.0/10\n".repeat(1000), detect(), /ranges/],
  [
    "40 million events at one monitor",
    () => times(10, (i) => `${11 + i}.0.0.0/10\n`).join(""),
    detect(),
    /distinct events/,
  ],
  ["a file packed 50 times", () => packed(Buffer.from("a\n"), 50), detect(), /packed over/],
  [
    "a Zstandard window of 2 GB",
    () => Buffer.from("28b52ffd00a8010000", "hex"),
    detect(),
    /window/,
  ],
  [
    "JSON nested 100,000 deep",
    () => `{"src_ip":"192.0.2.1"}\n${'{"a":'.repeat(1e5)}\n`,
    detect(),
    /skipped/i,
  ],
  [
    "a table of 50,000 columns",
    () => `src_ip,${times(5e4, (i) => `c${i}`)}\n192.0.2.1\n`,
    detect("--format", "csv"),
    /columns/,
  ],
  [
    "a captured packet of 4 GB",
    () => Buffer.from(`${PCAP}${"f0".repeat(16)}`, "hex"),
    detect(),
    /claims to have/,
  ],
  [
    "a condition nested 10,000 deep",
    () => "a\n",
    detect("--where", `${"(".repeat(1e4)}a = 1`),
    /deep/,
  ],
  ["a configuration of 100 MB", () => Buffer.alloc(1e8, "a"), ["check-config", "input"], /at most/],
  ["a topology of 20,000 routers", () => chain(20_000), ["check-config", "config"], /routers/],
];

export function refusals() {
  const cwd = mkdtempSync(scratchFile("refusals-"));
  writeFileSync(join(cwd, "config"), "topology: input");
  const rows = CASES.map(([input, make, args, says]) => {
    writeFileSync(join(cwd, "input"), make());
    const [node, ...rest] = widespread(args).command;
    const started = performance.now();
    const options = { cwd, stdio: ["ignore", "ignore", "pipe", "pipe"] };
    const { status, stderr, output } = spawnSync(
      node,
      [`--max-old-space-size=${HEAP_MIB}`, ...rest],
      options,
    );
    const seconds = (performance.now() - started) / 1000;
    if (!says.test(stderr) || /\n +at /.test(stderr)) throw new Error(`${input}: ${stderr}`);
    return {
      input,
      answer: status === 0 ? "skipped, and said" : "refused",
      time: `${seconds.toFixed(1)} s`,
      memory: `${Math.round(output[3] / 1024)} MiB`,
    };
  });
  rmSync(cwd, { recursive: true });
  printTable(`Input past a limit, with a heap of ${HEAP_MIB} MiB`, rows);
}
