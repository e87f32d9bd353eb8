// Simulates traceback on random networks with the real digests and searches, and scores each trace
// against the packet's true path.
import { formsOf } from "../kernel/packets.js";
import { sum } from "../protocol/fleet.js";
import { DEFAULT_PAGE_MS, Dga } from "../traceback/core/dga.js";
import { type Page, readPage, writePage } from "../traceback/core/page.js";
import { searchRegion } from "../traceback/core/scar.js";
import { type Scar, traceBack } from "../traceback/core/stm.js";
import { type Topology, topologyOf } from "../traceback/core/topology.js";
import { DATAGRAM_BYTES, datagram } from "./packets.js";
import { Random } from "./random.js";

export interface TraceSetting {
  readonly routers: number;
  readonly bitsPerPacket: number;
  readonly traces: number;
  readonly seed: number | string;
}

export interface TraceScore {
  readonly trueHops: number;
  /** True routers and links that the result lacks. */
  readonly missed: number;
  readonly falseHops: number;
  /** The sum of the stated probabilities of the routers that were asked and had not seen it. */
  readonly expectedFalseHops: number;
}

const BACKGROUND_PACKETS = 500;
const REGION_ROUTERS = 50;
const TIME = Date.UTC(2025, 0);

export async function simulateTraces(setting: TraceSetting): Promise<TraceScore[]> {
  const random = new Random(`traces ${setting.seed}`);
  const topology = randomTopology(setting.routers, random);
  const attacks = Array.from({ length: setting.traces }, () => ({
    packet: randomPacket(random),
    path: randomPath(topology, random),
  }));

  const pages = new Map<string, Page[]>();
  for (const router of topology.links.keys()) {
    const passing = attacks.filter(({ path }) => path.includes(router)).map(({ packet }) => packet);
    const background = Array.from({ length: BACKGROUND_PACKETS }, () => randomPacket(random));
    pages.set(router, digest([...passing, ...background], setting.bitsPerPacket, random));
  }
  const scar: Scar = {
    gather: (routers) => Promise.resolve(routers.map(() => ({}))),
    search: (inquiry) =>
      Promise.resolve(searchRegion(inquiry, (router) => pages.get(router) ?? [])),
  };

  const scores: TraceScore[] = [];
  for (const { packet, path } of attacks) {
    const request = { forms: formsOf(packet).forms, time: TIME, at: path[0], skewMs: 0 };
    const trace = await traceBack(topology, request, () => scar);
    const { hops = [], edges = [] } = trace.outcome === "traced" ? trace : {};
    const found = new Set([...hops.map(({ router }) => router), ...edges.map(String)]);
    const wanted = [...path, ...path.slice(1).map((from, i) => String([from, path[i]]))];
    const strangers = [...hops, ...trace.others].filter(({ router }) => !path.includes(router));
    scores.push({
      trueHops: path.length,
      missed: wanted.filter((part) => !found.has(part)).length,
      falseHops: strangers.filter(({ state }) => state === "seen").length,
      expectedFalseHops: sum(strangers.map(({ falsePositive }) => falsePositive)),
    });
  }
  return scores;
}

const below = (bound: number, random: Random): number => Math.floor(random.next() * bound);

/** Each router is linked to one or two earlier ones, the well linked by preference. */
function randomTopology(count: number, random: Random): Topology {
  const links: [string, string][] = [["r0", "r1"]];
  const regions: Record<string, string[]> = { g0: ["r0", "r1"] };
  for (let i = 2; i < count; i++) {
    const known = links.length;
    for (let left = 1 + below(2, random); left > 0; left--)
      links.push([`r${i}`, links[below(known, random)][below(2, random)]]);
    (regions[`g${Math.floor(i / REGION_ROUTERS)}`] ??= []).push(`r${i}`);
  }
  return topologyOf({ links, regions });
}

/** From the victim's router upstream, by up to twelve routers. It need not be a shortest way. */
function randomPath({ links }: Topology, random: Random): string[] {
  const path = [`r${below(links.size, random)}`];
  for (let left = 2 + below(10, random); left > 0; left--) {
    const choices = links.get(path[path.length - 1])?.filter((next) => !path.includes(next)) ?? [];
    if (choices.length > 0) path.push(choices[below(choices.length, random)]);
  }
  return path;
}

function randomPacket(random: Random): Buffer {
  const word = (): number => below(2 ** 32, random);
  return datagram({ source: word(), destination: word(), port: 53, serial: word() });
}

function digest(packets: readonly Buffer[], bitsPerPacket: number, random: Random): Page[] {
  const pages: Page[] = [];
  const dga = new Dga(
    { bitsPerPacket, pageMs: DEFAULT_PAGE_MS, natPackets: 0 },
    { newKey: () => random.bytes(16), closed: (page) => pages.push(readPage(writePage(page))) },
  );
  dga.add({
    bytes: Buffer.concat(packets),
    bounds: Uint32Array.from(
      { length: 2 * packets.length },
      (_, i) => ((i + 1) >> 1) * DATAGRAM_BYTES,
    ),
    times: new Float64Array(packets.length).fill(TIME),
  });
  dga.flush();
  dga.close();
  return pages;
}
