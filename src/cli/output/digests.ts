// Formats the summary that `trace digest` prints about the captures that it has read.
import type { DigestReport } from "../../traceback/offline.js";
import { formatBytes, plural } from "./numbers.js";

export function describeDigests(router: string, report: DigestReport): string[] {
  const { frames, digests, pages, bytes, watched, notIp, cut, noTime, unknownLink } = report;
  const { removedPages, natMemoryMs } = report;
  const spell = (time: number): string => new Date(time).toISOString();

  const size = `${formatBytes(bytes)}${digests > 0 ? `, ${((8 * bytes) / digests).toFixed(2)} bits a packet` : ""}`;
  const lines = [
    `${router}: ${plural(frames, "frame")} gave ${plural(digests, "digest")} in ${plural(pages, "page")} (${size})` +
      (watched ? `, from ${spell(watched.from)} to ${spell(watched.to)}.` : "."),
    notIp > 0 && `Skipped ${plural(notIp, "frame")} with no IP packet.`,
    noTime > 0 && `warning: skipped ${plural(noTime, "frame")} with no time`,
    cut > 0 &&
      `warning: skipped ${plural(cut, "frame")} ` +
        (unknownLink === undefined
          ? "cut too short; capture 192 bytes of each or more (tcpdump -s 192)"
          : `of the unknown link type ${unknownLink}, or cut too short`),
    ...report.endedEarly.map(
      (label) =>
        `warning: ${label} ends well before the others; what passed there later will read as not seen`,
    ),
    removedPages > 0 &&
      `Removed the oldest ${plural(removedPages, "page")}, to stay within --keep.`,
    natMemoryMs !== undefined &&
      `warning: at this rate, a NAT is learned only if the captures' clocks agree within ${Math.round(natMemoryMs)} ms`,
  ];
  return lines.filter((line) => line !== false);
}
