// Packets as records.
import { withKernel } from "../../kernel/scratch.js";
import { type Strings, encodeStrings } from "../../kernel/strings.js";
import { Table } from "../../kernel/table.js";
import { type Schema, type Sink, dropReasonCode } from "../format.js";
import { type Frame, isTime } from "./frames.js";
import { type Packet, readPacket } from "./packet.js";

const IPV4_TAG = 0xf8;
const IPV6_TAG = 0xfa;
const IPV4_MAPPED = Buffer.from("00000000000000000000ffff", "hex");

type Column = (frames: readonly Frame[], packets: readonly (Packet | undefined)[]) => Strings;

const COLUMNS: Partial<Record<string, Column>> = {
  time: numbers(({ time }) => (isTime(time) ? time : undefined)),
  src_ip: addresses(0),
  src_port: port(0),
  dst_ip: addresses(1),
  dst_port: port(1),
  proto: numbers((_, { protocol }) => protocol),
};

export function captureSchema(format: string): Schema {
  return { format, unit: "packet", fields: Object.keys(COLUMNS), common: {} };
}

export function readFrames(frames: readonly Frame[], sink: Sink): void {
  const dropReasons = new Uint8Array(frames.length);
  const packets = frames.map((frame, row) => {
    const packet = readPacket(frame);
    if (typeof packet !== "string") return packet;
    dropReasons[row] = dropReasonCode(packet);
    return undefined;
  });

  withKernel((_, scratch) => {
    const table = new Table(scratch, frames.length, sink.sources.length);
    sink.sources.forEach((names, column) => {
      const name = names.find((source) => Object.hasOwn(COLUMNS, source));
      const values = name && COLUMNS[name]?.(frames, packets);
      if (values) table.fill(column, values);
    });

    const exampleOf = (row: number): string => {
      const { bytes, start, end, linkType } = frames[row];
      return `link type ${linkType}: ${bytes.toString("hex", start, Math.min(end, start + 20))}`;
    };
    sink.take({ table, dropReasons, exampleOf });
  });
}

function numbers(numberOf: (frame: Frame, packet: Packet) => number | undefined): Column {
  return (frames, packets) =>
    encodeStrings(
      packets.map((packet, row) => String((packet && numberOf(frames[row], packet)) ?? "")),
    );
}

function port(index: number): Column {
  return numbers(({ bytes }, { portsAt }) => portsAt && bytes.readUInt16BE(portsAt + 2 * index));
}

/** Addresses go straight to their canonical bytes. */
function addresses(index: number): Column {
  return (frames, packets) => {
    const out = new Uint8Array(17 * frames.length);
    const offsets = new Uint32Array(frames.length + 1);
    let written = 0;

    packets.forEach((packet, row) => {
      if (packet) {
        const { bytes } = frames[row];
        const end = packet.sourceAt + (index + 1) * packet.addressBytes;
        const isIpv4 =
          packet.addressBytes === 4 || IPV4_MAPPED.compare(bytes, end - 16, end - 4) === 0;
        out[written++] = isIpv4 ? IPV4_TAG : IPV6_TAG;
        for (let at = end - (isIpv4 ? 4 : 16); at < end; at++) out[written++] = bytes[at];
      }
      offsets[row + 1] = written;
    });
    return { bytes: out, offsets };
  };
}
