// Traceback without a fleet: it digests a router's captures into a folder, and traces a packet
// through such a folder.
import { existsSync, statSync } from "node:fs";
import { InputError, UsageError, withErrorPrefix } from "../errors.js";
import { isTime } from "../ingest/capture/frames.js";
import { findPacket } from "../ingest/capture/link-layer.js";
import { labelOf } from "../ingest/read-file.js";
import { mergeCaptures, readCapture } from "./captures.js";
import { type DgaSettings, NAT_APART_MS, NAT_PACKETS } from "./core/dga.js";
import type { Standing, Trace } from "./core/messages.js";
import { searchRegion } from "./core/scar.js";
import { type Scar, type TraceRequest, traceBack } from "./core/stm.js";
import type { Topology } from "./core/topology.js";
import { PageFolder, Ring } from "./page-folder.js";
import { Recorder, type Tally } from "./recorder.js";

export interface DigestJob extends Omit<DgaSettings, "natPackets"> {
  readonly router: string;
  readonly out: string;
  readonly keepBytes: number;
  readonly learnsNat: boolean;
}

export interface DigestReport extends Tally {
  readonly removedPages: number;
  /** Set if the captures were so busy that a NAT's sides could be only this far apart. */
  readonly natMemoryMs?: number;
  readonly endedEarly: string[];
  readonly damage: string[];
}

export async function digestCaptures(
  paths: readonly string[],
  job: DigestJob,
): Promise<DigestReport> {
  const isOne = paths.length === 1;
  const natPackets = job.learnsNat ? NAT_PACKETS[isOne ? "oneCapture" : "several"] : 0;
  let ring: Ring | undefined;
  // The folder is made only once the input has proved to be a capture.
  const openRing = (): Ring =>
    (ring ??= new Ring(new PageFolder(job.out), [job.router], job.keepBytes));
  const recorder = new Recorder(
    job.router,
    { put: (...page) => openRing().put(...page) },
    { ...job, natPackets },
  );

  const { dga } = recorder;
  const damage: string[] = [];
  const endedEarly: string[] = [];
  try {
    await mergeCaptures(paths, {
      take: (...frames) => recorder.take(...frames),
      gap: () => dga.interrupt(),
      endedEarly: (label) => endedEarly.push(label),
      damaged: (message) => damage.push(message),
    });
    dga.flush();
    const natMemoryMs = !isOne && dga.natMemoryMs < NAT_APART_MS ? dga.natMemoryMs : undefined;
    return { ...recorder.tally, removedPages: openRing().removed, natMemoryMs, endedEarly, damage };
  } finally {
    dga.close();
  }
}

/** The IP packet of a frame, and its time if it has one. Frames count from 1, as Wireshark's do. */
export function pickPacket(
  path: string,
  number: number,
): Promise<{ packet: Buffer; time?: number }> {
  return withErrorPrefix(labelOf(path), async () => {
    let before = 0;
    for await (const frames of readCapture(path)) {
      const index = number - before - 1;
      before += frames.count;
      if (index >= frames.count) continue;

      const frame = frames.at(index);
      const start = findPacket(frame);
      if (start === "notIp") throw new InputError(`frame ${number} is not an IP packet`);
      if (start === "unknownLink")
        throw new InputError(`frame ${number} has the unknown link type ${frame.linkType}`);
      const packet = Buffer.from(
        start === "cutPacket" ? [] : frame.bytes.subarray(start, frame.end),
      );
      return { packet, time: isTime(frame.time) ? 1000 * frame.time : undefined };
    }
    throw new UsageError(`there is no frame ${number}; the capture has ${before}`);
  });
}

export interface FolderTrace {
  readonly trace: Trace;
  /** Routers that have digests, and are not in the topology. */
  readonly strangers: string[];
  readonly damage: string[];
}

export async function traceInFolder(
  path: string,
  topology: Topology,
  request: TraceRequest,
): Promise<FolderTrace> {
  const folder = new PageFolder(path);
  const present = new Set(existsSync(path) && statSync(path).isDirectory() ? folder.routers() : []);
  if (present.size === 0)
    throw new InputError(`${path} has no digests; make them with \`widespread trace digest\``);

  const scar: Scar = {
    gather: (routers, period) =>
      Promise.resolve(
        routers.map((router): Standing =>
          present.has(router) ? { held: folder.list(router, period).held } : { failure: "no DGA" },
        ),
      ),
    search: (inquiry) => Promise.resolve(searchRegion(inquiry, folder.pages.bind(folder))),
  };
  return {
    trace: await traceBack(topology, request, () => scar),
    strangers: [...present].filter((router) => !topology.links.has(router)),
    damage: [...folder.damage],
  };
}
