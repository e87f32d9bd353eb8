// A whole fleet in this process, over TLS on loopback, following files that it writes itself.
import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { readAddress } from "../../coordinator/api/address-file.js";
import { Coordinator } from "../../coordinator/coordinator.js";
import type { StoredRound } from "../../coordinator/store/store.js";
import { MonitorDaemon } from "../../monitor/daemon.js";
import { fileSource } from "../../monitor/sources/files.js";
import type { Log } from "../../platform/log.js";
import { DEFAULT_PACKET_BITS } from "../../traceback/core/dga.js";
import type { Trace } from "../../traceback/core/messages.js";
import { DEFAULT_KEEP_BYTES } from "../../traceback/page-folder.js";
import { PCAP_HEADER } from "../packets.js";
import { FORGED, ROUTERS, SENSORS, TOPOLOGY, capturesAt } from "./network.js";
import { HOSTS, RULES, linesAt } from "./story.js";

/** After this the story stands still, so that a forgotten demo does not fill the disk. */
const STORY_SECONDS = 3600;

/** All of its routers have one clock. */
const SKEW_MS = 500;

export interface Audience {
  readonly log: Log;
  /** The link signs in by itself. */
  started(link: string, folder: string): void;
  round(round: StoredRound): void;
  traced(trace: Trace): void;
  readonly stopped: Promise<void>;
}

export async function runDemo(audience: Audience): Promise<void> {
  const { log } = audience;
  const folder = mkdtempSync(join(tmpdir(), "widespread-demo-"));
  const agents: MonitorDaemon[] = [];
  let coordinator: Coordinator | undefined;
  let timer: NodeJS.Timeout | undefined;
  try {
    timer = tellStory(folder);
    const config = join(folder, "rules.yaml");
    const topology = join(folder, "topology.yaml");
    writeFileSync(config, `${RULES}topology: ${JSON.stringify(topology)}\n`);
    writeFileSync(topology, TOPOLOGY);
    const anyPort = { host: "127.0.0.1", port: 0 };
    const overrides = { listen: anyPort, http: anyPort };
    coordinator = await Coordinator.start({ data: folder, config, log, overrides });
    coordinator.store.events.on("round", (round) => audience.round(round));
    traceFirstProbe(coordinator, audience);

    for (const name of [...HOSTS, ...ROUTERS])
      agents.push(startAgent(name, await coordinator.enroll(name, false), folder, log));
    const address = readAddress(folder);
    audience.started(`${address?.url}/#key=${address?.token}`, folder);
    await Promise.race([audience.stopped, ...agents.map(({ ended }) => ended)]);
  } finally {
    clearInterval(timer);
    for (const agent of agents) agent.stop();
    await Promise.allSettled([coordinator?.stop(), ...agents.map(({ ended }) => ended)]);
    rmSync(folder, { recursive: true, force: true });
  }
}

const fileOf = (folder: string, name: string, kind: "log" | "pcap"): string =>
  join(folder, `generated-${name}.${kind}`);

function tellStory(folder: string): NodeJS.Timeout {
  for (const name of [...ROUTERS, ...SENSORS])
    writeFileSync(fileOf(folder, name, "pcap"), PCAP_HEADER);

  let second = 0;
  const write = (): void => {
    if (second >= STORY_SECONDS) return;
    for (const host of HOSTS) appendFileSync(fileOf(folder, host, "log"), linesAt(second, host));
    for (const [name, records] of capturesAt(Date.now()))
      appendFileSync(fileOf(folder, name, "pcap"), records);
    second++;
  };
  write();
  return setInterval(write, 1000);
}

function startAgent(name: string, token: string, folder: string, log: Log): MonitorDaemon {
  const sourceOf = (kind: "log" | "pcap") =>
    fileSource({ path: fileOf(folder, name, kind), settings: {} });
  const captures = [...ROUTERS, ...SENSORS].includes(name) ? [sourceOf("pcap")] : [];
  const sources = HOSTS.includes(name) ? [sourceOf("log"), ...captures] : [];
  const tracing = {
    data: join(folder, name),
    trace: {
      ...{ sources: captures, learnsNat: false, keepsSamples: sources.length > 0 },
      ...{ bitsPerPacket: DEFAULT_PACKET_BITS, keepBytes: DEFAULT_KEEP_BYTES },
    },
  };
  return new MonitorDaemon({
    token,
    sources,
    log,
    report: () => undefined,
    ...(captures.length > 0 && tracing),
  });
}

function traceFirstProbe({ store, traces }: Coordinator, audience: Audience): void {
  const { rule } = FORGED;
  const trace = async (): Promise<void> => {
    const [{ id, monitors }] = (await store.findings({ rule, status: "active", limit: 1 })).items;
    audience.traced(await traces.traceFinding(rule, id, monitors[0], SKEW_MS));
  };
  const onRound = (round: StoredRound): void => {
    if (round.rule !== rule || !round.findings) return;
    store.events.off("round", onRound);
    trace().catch(() => store.events.on("round", onRound));
  };
  store.events.on("round", onRound);
}
