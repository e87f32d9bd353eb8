// Feeds captured frames to a router's data generation agent (DGA), and saves the pages of digests
// that it produces.
import { randomBytes } from "node:crypto";
import { type Frames, isTime } from "../ingest/capture/frames.js";
import { findPacket } from "../ingest/capture/link-layer.js";
import { Dga, type DgaSettings } from "./core/dga.js";
import { type Period, idOf, spanning, writePage } from "./core/page.js";
import type { Ring } from "./page-folder.js";

export interface Tally {
  frames: number;
  digests: number;
  pages: number;
  bytes: number;
  /** These three count the frames that gave no digest. */
  notIp: number;
  cut: number;
  noTime: number;
  /** A link type that is not known. Its frames count as cut, since they may hold packets. */
  unknownLink?: number;
  watched?: Period;
}

export class Recorder {
  readonly dga: Dga;
  readonly #tally: Tally = {
    ...{ frames: 0, digests: 0, pages: 0, bytes: 0 },
    ...{ notIp: 0, cut: 0, noTime: 0 },
  };

  constructor(router: string, ring: Pick<Ring, "put">, settings: DgaSettings) {
    this.dga = new Dga(settings, {
      newKey: () => randomBytes(16),
      closed: (page) => {
        const bytes = writePage(page);
        ring.put(router, idOf(page), bytes);

        const tally = this.#tally;
        tally.watched = spanning(tally.watched, page.watched);
        tally.pages++;
        tally.bytes += bytes.length;
        tally.digests += page.digests;
      },
    });
  }

  get tally(): Tally {
    return { ...this.#tally, notIp: this.#tally.notIp + this.dga.notIp, cut: this.dga.cut };
  }

  /** It narrows the frames down to their packets in place, so they can be taken only once. */
  take(frames: Frames, first = 0, end = frames.count): void {
    const tally = this.#tally;
    const { bytes, bounds, times } = frames;
    let kept = first;
    let latest = 0;

    for (let i = first; i < end; i++) {
      const frame = frames.at(i);
      if (!isTime(frame.time)) {
        tally.noTime++;
        continue;
      }
      const start = findPacket(frame);
      latest = 1000 * frame.time;
      if (start === "notIp") {
        tally.notIp++;
        // Any frame shows that the capture is running.
        if (kept === first) this.dga.watch(latest);
        continue;
      }

      if (start === "unknownLink") tally.unknownLink = frame.linkType;
      bounds[2 * kept] = typeof start === "number" ? Math.min(start, frame.end) : frame.end;
      bounds[2 * kept + 1] = frame.end;
      times[kept++] = latest;
    }

    tally.frames += end - first;
    this.dga.add({ bytes, bounds, times }, first, kept);
    if (latest > 0) this.dga.watch(latest);
  }
}
