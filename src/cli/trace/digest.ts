// `widespread trace digest` turns a router's packet captures into pages of digests on disk.
import { type Command, Option } from "commander";
import { InputError, UsageError } from "../../errors.js";
import { PLAIN_NAME, PLAIN_NAME_RULE, checkPositive } from "../../platform/argument-checks.js";
import { DEFAULT_PACKET_BITS, DEFAULT_PAGE_MS } from "../../traceback/core/dga.js";
import { digestCaptures } from "../../traceback/offline.js";
import { DEFAULT_KEEP_BYTES } from "../../traceback/page-folder.js";
import { parseBytes, parseNumber } from "../flags.js";
import { describeDigests } from "../output/digests.js";
import { say } from "../output/streams.js";
import { durationOption } from "./trace-flags.js";

interface DigestFlags {
  readonly router: string;
  readonly out: string;
  readonly bitsPerPacket: number;
  readonly page: number;
  readonly keep: number;
  readonly nat: boolean;
}

const DIGEST_EXAMPLES = `
Give the captures of all of a router's interfaces together, so that it learns its own NAT.

Examples:
  widespread trace digest inside.pcap outside.pcap --router edge1 --out digests
  tcpdump -i any -s 192 -U -w - | widespread trace digest - --router core --out digests`;

export function addDigest(trace: Command): void {
  trace
    .command("digest")
    .description("keep a few bits of each packet that a router has seen")
    .argument("<captures...>", "pcap or pcapng files; - is standard input")
    .requiredOption("--router <name>", "the router's name in the topology")
    .requiredOption("--out <dir>", "the folder for all routers' digests")
    .option(
      "--bits-per-packet <n>",
      "from 5, for fewer false hops up to 64",
      parseNumber,
      DEFAULT_PACKET_BITS,
    )
    .addOption(durationOption("--page <time>", "the longest time in one page", DEFAULT_PAGE_MS))
    .addOption(
      new Option("--keep <bytes>", "the room for this router; its oldest pages go first")
        .argParser(parseBytes)
        .default(DEFAULT_KEEP_BYTES, "1GB"),
    )
    .option("--no-nat", "do not look for address translation")
    .addHelpText("after", DIGEST_EXAMPLES)
    .action(digest);
}

async function digest(paths: string[], flags: DigestFlags): Promise<void> {
  const { router, out, bitsPerPacket, page: pageMs, keep: keepBytes, nat: learnsNat } = flags;
  if (!PLAIN_NAME.test(router)) throw new UsageError(`--router: ${PLAIN_NAME_RULE}`);
  checkPositive("--page", pageMs);
  checkPositive("--keep", keepBytes);

  // Ctrl-C also ends tcpdump, and the end of its pipe closes the last page.
  if (paths.includes("-") && !process.stdin.isTTY) process.once("SIGINT", () => undefined);
  const report = await digestCaptures(paths, {
    router,
    out,
    bitsPerPacket,
    pageMs,
    keepBytes,
    learnsNat,
  });
  describeDigests(router, report).forEach(say);
  if (report.damage.length > 0)
    throw new InputError(`${report.damage.join("; ")}. All before that point has been digested`);
}
