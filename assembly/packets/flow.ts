// A form's flow: all of it that a NAT may change.
import { Protocol, isIpv4, loadBig16, storeBig16 } from "./form";

export const FLOW_BYTES: u32 = 40;

/** It is stored as it lies here. An IPv4 address takes the first four of its 16 bytes. */
@unmanaged
export class Flow {
  source0: u64;
  source1: u64;
  destination0: u64;
  destination1: u64;
  /** In network order. ICMP's identifier stands for the source port. */
  sourcePort: u16;
  destinationPort: u16;
  checksum: u16;
  version: u8;
  protocol: u8;

  @inline
  assign(other: Flow): void {
    const from = changetype<usize>(other);
    v128.store(changetype<usize>(this), v128.load(from));
    v128.store(changetype<usize>(this), v128.load(from, 16), 16);
    store<u64>(changetype<usize>(this), load<u64>(from, 32), 32);
  }

  /** Leaves only the addresses. */
  @inline
  keepHosts(): void {
    this.sourcePort = this.destinationPort = this.checksum = 0;
    this.protocol = 0;
  }

  @inline
  sharesSource(other: Flow): bool {
    const isSameHost = this.source0 == other.source0 && this.source1 == other.source1;
    return isSameHost && (this.sourcePort == other.sourcePort || isIcmp(this.protocol));
  }

  @inline
  sharesDestination(other: Flow): bool {
    return (
      this.destination0 == other.destination0 &&
      this.destination1 == other.destination1 &&
      this.destinationPort == other.destinationPort
    );
  }

  @inline
  isSame(other: Flow): bool {
    return (
      this.sharesSource(other) &&
      this.sharesDestination(other) &&
      this.sourcePort == other.sourcePort
    );
  }
}

/** Copies a form's flow out. */
export function readFlow(form: usize, flow: Flow): void {
  const isShort = isIpv4(form);
  flow.version = isShort ? 4 : 6;
  flow.protocol = load<u8>(form + (isShort ? 9 : 6));
  flow.source0 = isShort ? <u64>load<u32>(form, 12) : load<u64>(form, 8);
  flow.source1 = isShort ? 0 : load<u64>(form, 16);
  flow.destination0 = isShort ? <u64>load<u32>(form, 16) : load<u64>(form, 24);
  flow.destination1 = isShort ? 0 : load<u64>(form, 32);

  const protocol = transportOf(form);
  const payload = payloadOf(form);
  const checksumAt = checksumOffset(protocol);
  flow.sourcePort = flow.destinationPort = 0;
  flow.checksum = checksumAt ? <u16>loadBig16(payload + checksumAt) : 0;
  if (isIcmp(protocol)) flow.sourcePort = load<u16>(payload, 4);
  if (hasPorts(protocol)) {
    flow.sourcePort = load<u16>(payload);
    flow.destinationPort = load<u16>(payload, 2);
  }
}

/** Puts a flow of the same version and protocol in place of a form's own. */
export function writeFlow(form: usize, flow: Flow): void {
  if (isIpv4(form)) {
    store<u32>(form, <u32>flow.source0, 12);
    store<u32>(form, <u32>flow.destination0, 16);
  } else {
    v128.store(form, v128.load(changetype<usize>(flow)), 8);
    v128.store(form, v128.load(changetype<usize>(flow), 16), 24);
  }

  const protocol = transportOf(form);
  const payload = payloadOf(form);
  const checksumAt = checksumOffset(protocol);
  if (checksumAt) storeBig16(payload + checksumAt, flow.checksum);
  if (isIcmp(protocol)) store<u16>(payload, flow.sourcePort, 4);
  if (hasPorts(protocol)) {
    store<u16>(payload, flow.sourcePort);
    store<u16>(payload, flow.destinationPort, 2);
  }
}

function payloadOf(form: usize): usize {
  return form + (isIpv4(form) ? 20 : 40);
}

/** The protocol of the header that the payload begins with. */
function transportOf(form: usize): u32 {
  if (!isIpv4(form)) return load<u8>(form, 6);
  return (loadBig16(form + 6) & 0x1fff) == 0 ? load<u8>(form, 9) : Protocol.Fragment;
}

function isIcmp(protocol: u32): bool {
  return protocol == Protocol.Icmp || protocol == Protocol.Icmpv6;
}

function hasPorts(protocol: u32): bool {
  return protocol == Protocol.Tcp || protocol == Protocol.Sctp || checksumOffset(protocol) == 6;
}

/** Zero where the checksum lies beyond the form, as TCP's does. */
function checksumOffset(protocol: u32): u32 {
  if (isIcmp(protocol)) return 2;
  const isUdp = protocol == Protocol.Udp || protocol == Protocol.UdpLite;
  return isUdp || protocol == Protocol.Dccp ? 6 : 0;
}
