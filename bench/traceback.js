// How fast a DGA is, what it stores, and how much payload tells real packets apart.
import { execFileSync } from "node:child_process";
import { closeSync, openSync, readFileSync, readdirSync, rmSync, writeSync } from "node:fs";
import { join } from "node:path";
import { constants, deflateRawSync } from "node:zlib";
import { nodeProgram, printTable, race, runOnce, widespread } from "./measure.js";
import { scratchFile, sharedPath } from "./workloads.js";

const PACKETS = 20_000_000;
const BATCH = 10_000;
const RECORD_BYTES = 16 + 96;
const PAYLOADS = [0, 4, 8, 12, 16, 20, 32];

/** Distinct TCP packets of 1,500 bytes, cut to 96, a million in each second. */
function writeCapture(path) {
  const file = openSync(path, "w");
  writeSync(file, Buffer.from("d4c3b2a10200040000000000000000006000000001000000", "hex"));
  const headers = `${"0".repeat(16)}60000000ea050000${"0".repeat(24)}0800450005dc000040004006`;
  const batch = Buffer.alloc(
    BATCH * RECORD_BYTES,
    Buffer.concat([Buffer.from(headers, "hex")], RECORD_BYTES),
  );
  for (let n = 0; n < PACKETS; n++) {
    const at = (n % BATCH) * RECORD_BYTES;
    const flow = Math.imul(n % 100_003, 0x9e3779b1) >>> 0;
    batch.writeUInt32LE(1_700_000_000 + Math.floor(n / 1e6), at);
    batch.writeUInt32LE(n % 1e6, at + 4);
    batch.writeUInt16BE(n & 0xffff, at + 34);
    batch[at + 38] = 50 + (flow % 14);
    for (const field of [42, 46, 50])
      batch.writeUInt32BE(Math.imul(flow, field + 1) >>> 0, at + field);
    batch.writeUInt32BE(Math.imul(n, 1447) >>> 0, at + 54);
    if (at + RECORD_BYTES === batch.length) writeSync(file, batch);
  }
  closeSync(file);
}

const onOneCore = ({ command }) => ({ command: ["taskset", "-c", "0", ...command] });

function digesting() {
  const [capture, out] = [scratchFile("packets.pcap"), scratchFile("digests")];
  writeCapture(capture);
  const settings = [[5, "--no-nat"], [5], [24], [64]];
  const programs = settings.map(([bits, ...more]) =>
    onOneCore(
      widespread([
        "trace",
        "digest",
        capture,
        "--router",
        "r",
        "--out",
        out,
        "--bits-per-packet",
        bits,
        ...more,
      ]),
    ),
  );
  const [reading, ...results] = race(
    [onOneCore(nodeProgram("peers/read.js", [capture])), ...programs],
    5,
  );

  const rows = results.map(({ seconds, mebibytes }, i) => {
    rmSync(out, { recursive: true });
    runOnce(programs[i]);
    const pages = readdirSync(join(out, "r")).map((name) => readFileSync(join(out, "r", name)));
    const bits = (lengthOf) =>
      ((8 * pages.reduce((sum, page) => sum + lengthOf(page), 0)) / PACKETS).toFixed(2);
    return {
      "--bits-per-packet": settings[i].join(" "),
      "million packets a second": (PACKETS / seconds / 1e6).toFixed(1),
      "time against reading": (seconds / reading.seconds).toFixed(1),
      "bits stored": bits((page) => page.length),
      "bits if packed": bits((page) => deflateRawSync(page, { strategy: constants.Z_RLE }).length),
      memory: `${Math.round(mebibytes)} MiB`,
    };
  });
  for (const path of [capture, out]) rmSync(path, { recursive: true });
  printTable("A DGA on one core, with 20 million packets of 96 bytes", rows);
}

/** There is little real IPv6, so IPv4 packets count too, without the identification that IPv6 lacks. */
function collisions() {
  const folder = sharedPath("data/captures");
  const packets = { 4: new Set(), 6: new Set() };
  for (const name of readdirSync(folder)) {
    const flags = [
      "-r",
      join(folder, name),
      "-T",
      "jsonraw",
      "-j",
      "none",
      "-o",
      "ip.defragment:false",
    ];
    const frames = JSON.parse(execFileSync("tshark", flags, { maxBuffer: 2 ** 28, stdio: "pipe" }));
    for (const {
      _source: { layers },
    } of frames) {
      const [header, at, length] = layers.ip_raw ?? layers.ipv6_raw ?? [];
      if (typeof header !== "string") continue;
      const isIpv4 = header[0] === "4";
      const kept = isIpv4
        ? [
            [4, 8],
            [12, 16],
            [18, 20],
            [24, 40],
          ]
        : [
            [8, 14],
            [16, 80],
          ];
      const fields = kept.map((range) => header.slice(...range)).join("");
      packets[isIpv4 ? 4 : 6].add(
        `${name} ${fields} ${layers.frame_raw[0].slice(2 * (at + length))}`,
      );
    }
  }

  const rows = Object.entries({ IPv6: packets[6], "IPv4 without identification": packets[4] }).map(
    ([kind, all]) => {
      const lostWith = (bytes) =>
        all.size -
        new Set([...all].map((one) => one.slice(0, one.lastIndexOf(" ") + 1 + 2 * bytes))).size;
      const shares = PAYLOADS.map((bytes) => [
        `${bytes} bytes`,
        `${((100 * lostWith(bytes)) / all.size).toFixed(1)}%`,
      ]);
      return { packets: kind, distinct: all.size, ...Object.fromEntries(shares) };
    },
  );
  printTable("Real packets that look like an earlier one, by the payload that is digested", rows);
}

export function traceback() {
  digesting();
  collisions();
}
