// Reads the blocks of a pcapng file (draft-ietf-opsawg-pcapng).
import { CAPTURE_INTERFACES_MAX } from "../../limits.js";
import { type Frames, type RecordReader, corrupt } from "./frames.js";

const SECTION = 0x0a0d0d0a;
const INTERFACE = 1;
const OBSOLETE_PACKET = 2;
const SIMPLE_PACKET = 3;
const ENHANCED_PACKET = 6;

const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
const OPTION_END = 0;
const OPTION_RESOLUTION = 9;
const OPTION_OFFSET = 14;

/** The minimum length of each type of block that is read. Other types are skipped. */
const BYTES_MIN = new Map([
  [SECTION, 28],
  [INTERFACE, 20],
  [OBSOLETE_PACKET, 32],
  [SIMPLE_PACKET, 16],
  [ENHANCED_PACKET, 32],
]);

interface Interface {
  readonly linkType: number;
  readonly snapLength: number;
  ticksPerSecond: number;
  offsetSeconds: number;
}

/** A reader for the file that begins with these bytes, if it is a pcapng file. */
export function openPcapng(start: Buffer): RecordReader | undefined {
  const isPcapng = /^0a0d0d0a.{8}(1a2b3c4d|4d3c2b1a)/.test(start.toString("hex", 0, 12));
  return isPcapng ? new PcapngReader() : undefined;
}

class PcapngReader implements RecordReader {
  readonly headerBytes = 12;

  // Each section has its own byte order and its own interfaces.
  #isLittle = true;
  #interfaces: Interface[] = [];

  lengthAt(view: DataView, at: number): number {
    if (view.getUint32(at) === SECTION) {
      this.#isLittle = view.getUint32(at + 8, true) === BYTE_ORDER_MAGIC;
    }
    return view.getUint32(at + 4, this.#isLittle);
  }

  read(view: DataView, at: number, length: number, into: Frames): void {
    const word = (offset: number): number => view.getUint32(at + offset, this.#isLittle);
    const half = (offset: number): number => view.getUint16(at + offset, this.#isLittle);

    const type = word(0);
    if (length % 4 !== 0 || length < (BYTES_MIN.get(type) ?? 0) || word(length - 4) !== length) {
      throw corrupt("a block's length is wrong");
    }

    if (type === SECTION) {
      if (half(12) !== 1) throw corrupt("a section's version is not 1");
      this.#interfaces = [];
    } else if (type === INTERFACE) {
      this.#addInterface(view, at, length);
    } else if (type === SIMPLE_PACKET) {
      const { linkType, snapLength } = this.#interface(0);
      const captured = Math.min(word(8), snapLength || Infinity, length - 16);
      into.add(at + 12, at + 12 + captured, linkType, NaN);
    } else if (type === ENHANCED_PACKET || type === OBSOLETE_PACKET) {
      const source = this.#interface(type === ENHANCED_PACKET ? word(8) : half(8));
      if (word(20) > length - 32) throw corrupt("a packet is longer than its block");

      const time = source.offsetSeconds + (word(12) * 2 ** 32 + word(16)) / source.ticksPerSecond;
      into.add(at + 28, at + 28 + word(20), source.linkType, time);
    }
  }

  #interface(index: number): Interface {
    const found = this.#interfaces.at(index);
    if (!found) throw corrupt("a packet names an interface that was never described");
    return found;
  }

  #addInterface(view: DataView, at: number, length: number): void {
    const isLittle = this.#isLittle;
    const added: Interface = {
      linkType: view.getUint16(at + 8, isLittle),
      snapLength: view.getUint32(at + 12, isLittle),
      ticksPerSecond: 1e6,
      offsetSeconds: 0,
    };

    const end = at + length - 4;
    for (let option = at + 16; option + 4 <= end;) {
      const code = view.getUint16(option, isLittle);
      const size = view.getUint16(option + 2, isLittle);
      if (code === OPTION_END || option + 4 + size > end) break;

      if (code === OPTION_RESOLUTION && size === 1) {
        const power = view.getUint8(option + 4);
        added.ticksPerSecond = power < 0x80 ? 10 ** power : 2 ** (power - 0x80);
      } else if (code === OPTION_OFFSET && size === 8) {
        added.offsetSeconds = Number(view.getBigInt64(option + 4, isLittle));
      }
      option += 4 + Math.ceil(size / 4) * 4;
    }

    if (this.#interfaces.push(added) > CAPTURE_INTERFACES_MAX)
      throw corrupt("it has too many interfaces");
  }
}
