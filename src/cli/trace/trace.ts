// `widespread trace digest`, `trace query` and `trace finding`
import { type Command, InvalidArgumentError, Option } from "commander";
import { Client } from "../../coordinator/api/client.js";
import type { FindingView } from "../../coordinator/api/views.js";
import { InputError, UsageError, WidespreadError, naming } from "../../errors.js";
import { readGivenTime } from "../../ingest/time.js";
import { TRACED_PACKET_BYTES_MAX } from "../../limits.js";
import {
  PLAIN_NAME,
  PLAIN_NAME_RULE,
  checkPositive,
  checkWhole,
} from "../../platform/argument-checks.js";
import { readDuration } from "../../platform/quantities.js";
import { DEFAULT_PACKET_BITS, DEFAULT_PAGE_MS } from "../../traceback/core/dga.js";
import type { Trace } from "../../traceback/core/messages.js";
import { DEFAULT_SKEW_MS, formsToTrace } from "../../traceback/core/stm.js";
import { digestCaptures, pickPacket, traceInFolder } from "../../traceback/offline.js";
import { DEFAULT_KEEP_BYTES } from "../../traceback/page-folder.js";
import { parseBytes, parseNumber } from "../flags.js";
import { type DataFlags, addDataFlag } from "../fleet/daemon.js";
import { describeDigests } from "../output/digests.js";
import { jsonText } from "../output/rows.js";
import { print, say } from "../output/streams.js";

interface DigestFlags {
  readonly router: string;
  readonly out: string;
  readonly bitsPerPacket: number;
  readonly page: number;
  readonly keep: number;
  readonly nat: boolean;
}

interface TraceFlags extends DataFlags {
  readonly at: string;
  readonly skew: number;
  readonly output: "text" | "json" | "dot" | "svg";
}

interface QueryFlags extends TraceFlags {
  readonly topology?: string;
  readonly digests?: string;
  readonly packet: string;
  readonly frame: number;
  readonly time?: string;
}

const DIGEST_EXAMPLES = `
Give the captures of all of a router's interfaces together, so that it learns its own NAT.

Examples:
  widespread trace digest inside.pcap outside.pcap --router edge1 --out digests
  tcpdump -i any -s 192 -U -w - | widespread trace digest - --router core --out digests`;

const QUERY_EXAMPLES = `
Without --topology and --digests, the running coordinator asks its fleet.

Examples:
  widespread trace query --topology net.yaml --digests digests --packet victim.pcap --frame 7 --at victim-gw
  widespread trace query --packet victim.pcap --frame 7 --at victim-gw --output svg > trace.svg`;

export function addTrace(program: Command): void {
  const trace = program.command("trace").description("follow one packet back to where it came in");
  trace.addHelpText(
    "after",
    "\nExample:\n  widespread trace digest core.pcap --router core --out digests",
  );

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
    .addOption(duration("--page <time>", "the longest time in one page", DEFAULT_PAGE_MS))
    .addOption(
      new Option("--keep <bytes>", "the room for this router; its oldest pages go first")
        .argParser(parseBytes)
        .default(DEFAULT_KEEP_BYTES, "1GB"),
    )
    .option("--no-nat", "do not look for address translation")
    .addHelpText("after", DIGEST_EXAMPLES)
    .action(digest);

  addTraceFlags(
    trace
      .command("query")
      .description("trace one packet of a capture")
      .requiredOption("--packet <capture>", "a capture that has the packet")
      .option("--frame <n>", "its number there, as Wireshark counts", parseNumber, 1)
      .requiredOption("--at <router>", "the last router before the victim")
      .option("--topology <file>", "the routers' links and regions, in YAML")
      .option("--digests <dir>", "the folder that `trace digest` wrote")
      .option("--time <time>", "when it passed, if not when the capture says"),
  )
    .addHelpText("after", QUERY_EXAMPLES)
    .action(query);

  addTraceFlags(
    trace
      .command("finding")
      .description("trace a packet of a finding, which one of its monitors has kept")
      .argument("<rule>", "the rule's name")
      .argument("<values...>", "the event, as `widespread findings` prints it")
      .requiredOption(
        "--at <monitor>",
        "the holder that was the packet's target, or is nearest to it",
      ),
  )
    .addHelpText("after", "\nExample:\n  widespread trace finding sweeps 203.0.113.9 445 --at web1")
    .action(traceFinding);
}

function addTraceFlags(command: Command): Command {
  return addDataFlag(command)
    .addOption(duration("--skew <time>", "how far the clocks may be apart", DEFAULT_SKEW_MS))
    .addOption(
      new Option("--output <form>").choices(["text", "json", "dot", "svg"]).default("text"),
    );
}

function duration(flag: string, description: string, ms: number): Option {
  return new Option(flag, description).default(ms, `${ms / 1000}s`).argParser((text) => {
    if (Number.isNaN(readDuration(text)))
      throw new InvalidArgumentError("Give a number with its unit, such as 0s, 0.5s or 2m.");
    return readDuration(text);
  });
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

async function query(flags: QueryFlags): Promise<void> {
  const { topology, digests, frame, at, skew: skewMs } = flags;
  if ((topology === undefined) !== (digests === undefined))
    throw new UsageError("give both --topology and --digests, or neither to ask the coordinator");
  checkWhole("--frame", frame, 1);

  const { packet, time: captured } = await pickPacket(flags.packet, frame);
  const forms = await naming(`${flags.packet}, frame ${frame}`, () => formsToTrace(packet));
  const time =
    flags.time === undefined ? captured : readGivenTime(flags.time, { latest: Date.now() });
  if (time === undefined) throw new UsageError(`frame ${frame} has no time; give it with --time`);

  if (topology === undefined || digests === undefined) {
    const start = packet.subarray(0, TRACED_PACKET_BYTES_MAX).toString("base64");
    const body = { packet: start, time: new Date(time).toISOString(), at, skewMs };
    await show(await new Client(flags.data).call<Trace>("POST", "/traces", body), flags);
    return;
  }

  const { readTopology } = await import("../../traceback/topology-file.js");
  const result = await traceInFolder(digests, readTopology(topology), { forms, time, at, skewMs });
  for (const router of result.strangers)
    say(`warning: ${digests} has digests of ${router}, which is not in the topology`);
  await show(result.trace, flags);
  if (result.damage.length > 0)
    throw new InputError(`the trace may lack hops, since a page is damaged: ${result.damage[0]}`);
}

async function traceFinding(rule: string, values: string[], flags: TraceFlags): Promise<void> {
  const client = new Client(flags.data);
  const finding = (await client.list<FindingView>("/findings", { rule })).find(
    ({ event }) => Object.values(event).join(" ") === values.join(" ").replaceAll("\t", " "),
  );
  if (!finding) throw new UsageError(`${rule} has no such finding; see \`widespread findings\``);

  const body = { id: finding.id, at: flags.at, skewMs: flags.skew };
  await show(await client.call<Trace>("POST", `/rules/${finding.rule}/traces`, body), flags);
}

/** Without a graph, only JSON prints anything: no picture may look like an answer. */
async function show(trace: Trace, { output }: TraceFlags): Promise<void> {
  if (trace.outcome === "traced") {
    const { RENDERERS } = await import("../output/trace.js");
    await print([RENDERERS[output](trace)]);
    return;
  }
  if (output === "json") await print([jsonText(trace)]);
  throw new WidespreadError(trace.message);
}
