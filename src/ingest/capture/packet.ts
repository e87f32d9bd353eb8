// Locates the addresses, protocol and ports of the outermost IP packet in a frame.
import type { Frame } from "./frames.js";
import { type NoPacket, findPacket } from "./link-layer.js";

/** Where a packet's parts are in its frame's bytes. */
export interface Packet {
  readonly start: number;
  /** The size of an address: 4 or 16. The destination address follows the source address. */
  readonly addressBytes: number;
  readonly sourceAt: number;
  /** The protocol after any extension headers. */
  readonly protocol: number;
  /** Where the two ports are, if the protocol has them and they were captured. */
  readonly portsAt: number | undefined;
}

/** TCP, UDP, DCCP, SCTP and UDP-Lite. */
const HAVE_PORTS = [6, 17, 33, 132, 136];

/**
 * The IPv6 extension headers that encode their length in the same way: hop-by-hop options, routing,
 * destination options and Shim6.
 */
const PLAIN_EXTENSIONS = [0, 43, 60, 140];
const FRAGMENT = 44;
const AUTHENTICATION = 51;

export function readPacket(frame: Frame): Packet | NoPacket {
  const start = findPacket(frame);
  if (typeof start === "string") return start;

  const { bytes, end } = frame;
  if (start >= end) return "cutPacket";
  if (bytes[start] >> 4 === 4) return readIpv4(bytes, start, end);
  return bytes[start] >> 4 === 6 ? readIpv6(bytes, start, end) : "notIp";
}

function readIpv4(bytes: Buffer, start: number, captured: number): Packet | NoPacket {
  const headerBytes = 4 * (bytes[start] & 15);
  if (start + 20 > captured || headerBytes < 20) return "cutPacket";

  // The length is zero in a packet that the network card has yet to segment (TCP offload).
  const end = Math.min(captured, start + (bytes.readUInt16BE(start + 2) || Infinity));
  const isFirst = (bytes.readUInt16BE(start + 6) & 0x1fff) === 0;
  const { protocol, portsAt } = readTransport(
    bytes,
    bytes[start + 9],
    start + headerBytes,
    isFirst ? end : 0,
    false,
  );
  return { start, addressBytes: 4, sourceAt: start + 12, protocol, portsAt };
}

function readIpv6(bytes: Buffer, start: number, captured: number): Packet | NoPacket {
  if (start + 40 > captured) return "cutPacket";

  const end = Math.min(captured, start + 40 + (bytes.readUInt16BE(start + 4) || Infinity));
  const { protocol, portsAt } = readTransport(bytes, bytes[start + 6], start + 40, end, true);
  return { start, addressBytes: 16, sourceAt: start + 8, protocol, portsAt };
}

function readTransport(
  bytes: Buffer,
  first: number,
  from: number,
  end: number,
  isIpv6: boolean,
): Pick<Packet, "protocol" | "portsAt"> {
  let protocol = first;
  let at = from;
  while (isIpv6 && at + 8 <= end) {
    let length = 8;
    if (PLAIN_EXTENSIONS.includes(protocol)) length += 8 * bytes[at + 1];
    else if (protocol === AUTHENTICATION) length += 4 * bytes[at + 1];
    else if (protocol !== FRAGMENT) break;
    // Only the first fragment has the headers that follow.
    else if (bytes.readUInt16BE(at + 2) >> 3 !== 0) length = Infinity;

    protocol = bytes[at];
    at += length;
  }
  return { protocol, portsAt: HAVE_PORTS.includes(protocol) && at + 4 <= end ? at : undefined };
}
