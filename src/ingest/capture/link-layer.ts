// Skips a frame's link-layer headers (Ethernet, VLAN, MPLS, PPP and others) to find its IP packet.
import type { Frame } from "./frames.js";

/** Why a frame gives no packet. */
export type NoPacket = "notIp" | "unknownLink" | "cutPacket";

const IPV4 = 0x0800;
const IPV6 = 0x86dd;
const VLAN_TAGS = [0x8100, 0x88a8, 0x9100];
const MPLS = [0x8847, 0x8848];
const PPPOE_SESSION = 0x8864;
const ETHERNET_LENGTH_MAX = 1500;
const PPP_IP = [0x21, 0x57];
const NFLOG_PAYLOAD = 9;

/** AF_INET, and AF_INET6 on Linux, Windows, OpenBSD, FreeBSD and macOS. */
const IP_FAMILIES = [2, 10, 23, 24, 28, 30];

/** Returns the offset of the outermost IP header, or the reason why there is none. */
export function findPacket(frame: Frame): number | NoPacket {
  const { bytes, start, end, linkType } = frame;
  switch (linkType) {
    case 1: // Ethernet
      return afterEtherType(frame, 12, 14);
    case 113: // Linux cooked, version 1
      return afterEtherType(frame, 14, 16);
    case 276: // Linux cooked, version 2
      return afterEtherType(frame, 0, 20);
    case 104: // Cisco HDLC
      return afterEtherType(frame, 2, 4);
    case 9: // PPP, with or without its two framing bytes
    case 50:
      // Cisco HDLC also uses these link types. Its address byte is 0x0f or 0x8f.
      if (start < end && (bytes[start] & 0x7f) === 0x0f) return afterEtherType(frame, 2, 4);
      return afterPpp(bytes, bytes[start] === 0xff ? start + 2 : start, end);
    case 0: // Loopback, whose family is in the byte order of whoever wrote it
    case 108:
      if (start + 4 > end) return "cutPacket";
      // Some drivers write an EtherType instead.
      if ([IPV4, IPV6].includes(bytes.readUInt16BE(start + 2))) return start + 4;
      return IP_FAMILIES.includes(bytes[start] | bytes[start + 3]) ? start + 4 : "notIp";
    case 117: // The log of pf, whose header begins with its length
      return start < end ? start + Math.ceil(bytes[start] / 4) * 4 : "cutPacket";
    case 239: // The log of netfilter
      return afterNflogAttributes(bytes, start, end);
    case 12: // Raw IP, under its various numbers
    case 14:
    case 101:
    case 228:
    case 229:
      return start;
    default:
      return "unknownLink";
  }
}

function afterEtherType(
  { bytes, start, end }: Frame,
  typeAt: number,
  payloadAt: number,
): number | NoPacket {
  if (start + payloadAt > end) return "cutPacket";
  const type = (bytes[start + typeAt] << 8) | bytes[start + typeAt + 1];
  return followEtherType(bytes, type, start + payloadAt, end);
}

/** Skips VLAN tags and SNAP, MPLS and PPPoE headers until the EtherType is IP. */
function followEtherType(
  bytes: Buffer,
  firstType: number,
  from: number,
  end: number,
): number | NoPacket {
  let type = firstType;
  let at = from;
  while (type !== IPV4 && type !== IPV6) {
    if (MPLS.includes(type)) return afterMplsLabels(bytes, at, end);
    if (type === PPPOE_SESSION) return afterPpp(bytes, at + 6, end);

    // In place of a type, 802.3 has a length, and SNAP then puts the type six bytes on.
    const isSnap =
      type <= ETHERNET_LENGTH_MAX && at + 8 <= end && bytes.readUIntBE(at, 6) === 0xaaaa03000000;
    if (!isSnap && !VLAN_TAGS.includes(type)) return "notIp";

    at += isSnap ? 8 : 4;
    if (at > end) return "cutPacket";
    type = bytes.readUInt16BE(at - 2);
  }
  return at;
}

/** MPLS does not say what it carries, so the IP version after the last label is used to tell. */
function afterMplsLabels(bytes: Buffer, from: number, end: number): number | NoPacket {
  for (let at = from + 4; at < end; at += 4) {
    if (bytes[at - 2] & 1) return [4, 6].includes(bytes[at] >> 4) ? at : "notIp";
  }
  return "cutPacket";
}

function afterPpp(bytes: Buffer, at: number, end: number): number | NoPacket {
  if (at + 2 > end) return "cutPacket";
  // The two ends may agree to leave out the protocol's leading zero.
  if (PPP_IP.includes(bytes[at])) return at + 1;
  return PPP_IP.includes(bytes.readUInt16BE(at)) ? at + 2 : "notIp";
}

/**
 * An NFLOG frame has an address family, and then attributes in the writing machine's byte order.
 */
function afterNflogAttributes(bytes: Buffer, start: number, end: number): number | NoPacket {
  if (start < end && !IP_FAMILIES.includes(bytes[start])) return "notIp";
  for (let at = start + 4; at + 4 <= end;) {
    // The first attribute's type is a small number, which shows the order.
    const isLittle = bytes[start + 6] !== 0;
    const type = isLittle ? bytes.readUInt16LE(at + 2) : bytes.readUInt16BE(at + 2);
    if (type === NFLOG_PAYLOAD) return at + 4;

    const length = isLittle ? bytes.readUInt16LE(at) : bytes.readUInt16BE(at);
    if (length < 4) break;
    at += Math.ceil(length / 4) * 4;
  }
  return "cutPacket";
}
