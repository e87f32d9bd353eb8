// Reads the records of a pcap file (draft-ietf-opsawg-pcap).
import { type RecordReader, corrupt } from "./frames.js";

const FILE_HEADER_BYTES = 24;

/**
 * The variants by magic number. The last, from some old Linux systems, has longer record headers.
 */
const VARIANTS = new Map([
  [0xa1b2c3d4, { ticksPerSecond: 1e6, headerBytes: 16 }],
  [0xa1b23c4d, { ticksPerSecond: 1e9, headerBytes: 16 }],
  [0xa1b2cd34, { ticksPerSecond: 1e6, headerBytes: 24 }],
]);

/** A reader for the file that begins with these bytes, if it is a pcap file. */
export function openPcap(start: Buffer): RecordReader | undefined {
  if (start.length < 4) return undefined;

  const isLittle = VARIANTS.has(start.readUInt32LE());
  const magic = isLittle ? start.readUInt32LE() : start.readUInt32BE();
  const variant = VARIANTS.get(magic);
  if (!variant) return undefined;

  const { ticksPerSecond, headerBytes } = variant;
  let linkType = 0;

  // Captures that were joined with `cat` have a file header in the middle.
  const isFileHeader = (view: DataView, at: number): boolean =>
    view.getUint32(at, isLittle) === magic;

  return {
    headerBytes,
    lengthAt: (view, at) =>
      isFileHeader(view, at) ? FILE_HEADER_BYTES : headerBytes + view.getUint32(at + 8, isLittle),

    read(view, at, length, into) {
      if (isFileHeader(view, at)) {
        if (view.getUint16(at + 4, isLittle) !== 2) throw corrupt("its version is not 2");
        // The upper half of the field says whether frames end in a checksum.
        linkType = view.getUint32(at + 20, isLittle) & 0xffff;
        return;
      }

      const time = view.getUint32(at, isLittle) + view.getUint32(at + 4, isLittle) / ticksPerSecond;
      into.add(at + headerBytes, at + length, linkType, time);
    },
  };
}
