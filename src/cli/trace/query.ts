// `widespread trace query` traces one packet of a capture, through digests on disk or by asking the
// running coordinator.
import type { Command } from "commander";
import { Client } from "../../coordinator/api/client.js";
import { InputError, UsageError, withErrorPrefix } from "../../errors.js";
import { readGivenTime } from "../../ingest/time.js";
import { TRACED_PACKET_BYTES_MAX } from "../../limits.js";
import { checkWhole } from "../../platform/argument-checks.js";
import type { Trace } from "../../traceback/core/messages.js";
import { formsToTrace } from "../../traceback/core/stm.js";
import { pickPacket, traceInFolder } from "../../traceback/offline.js";
import { parseNumber } from "../flags.js";
import { say } from "../output/streams.js";
import { printTrace } from "./print-trace.js";
import { type TraceFlags, addTraceFlags } from "./trace-flags.js";

interface QueryFlags extends TraceFlags {
  readonly topology?: string;
  readonly digests?: string;
  readonly packet: string;
  readonly frame: number;
  readonly time?: string;
}

const QUERY_EXAMPLES = `
Without --topology and --digests, the running coordinator asks its fleet.

Examples:
  widespread trace query --topology net.yaml --digests digests --packet victim.pcap --frame 7 --at victim-gw
  widespread trace query --packet victim.pcap --frame 7 --at victim-gw --output svg > trace.svg`;

export function addQuery(trace: Command): void {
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
}

async function query(flags: QueryFlags): Promise<void> {
  const { topology, digests, frame, at, skew: skewMs } = flags;
  if ((topology === undefined) !== (digests === undefined))
    throw new UsageError("give both --topology and --digests, or neither to ask the coordinator");
  checkWhole("--frame", frame, 1);

  const { packet, time: captured } = await pickPacket(flags.packet, frame);
  const forms = await withErrorPrefix(`${flags.packet}, frame ${frame}`, () =>
    formsToTrace(packet),
  );
  const time =
    flags.time === undefined ? captured : readGivenTime(flags.time, { latest: Date.now() });
  if (time === undefined) throw new UsageError(`frame ${frame} has no time; give it with --time`);

  if (topology === undefined || digests === undefined) {
    const start = packet.subarray(0, TRACED_PACKET_BYTES_MAX).toString("base64");
    const body = { packet: start, time: new Date(time).toISOString(), at, skewMs };
    await printTrace(await new Client(flags.data).call<Trace>("POST", "/traces", body), flags);
    return;
  }

  const { readTopology } = await import("../../traceback/topology-file.js");
  const result = await traceInFolder(digests, readTopology(topology), { forms, time, at, skewMs });
  for (const router of result.strangers)
    say(`warning: ${digests} has digests of ${router}, which is not in the topology`);
  await printTrace(result.trace, flags);
  if (result.damage.length > 0)
    throw new InputError(`the trace may lack hops, since a page is damaged: ${result.damage[0]}`);
}
