// A packet's form: what no router changes, laid out as a short IP packet. See docs/traceback.md.

/** Room for the form of either family. It is filled up with zeros. */
export const FORM_BYTES: u32 = 64;

const IPV4_PAYLOAD_BYTES: u32 = 8;

/** IPv6 has no identification, so it takes TCP's acknowledgement to tell a flow's packets apart. */
const IPV6_PAYLOAD_BYTES: u32 = 16;

/** Every link carries this much in one piece (RFC 791). */
const UNBROKEN_BYTES: u32 = 68;

export const enum Protocol {
  HopByHop = 0,
  Icmp = 1,
  Ipv4 = 4,
  Tcp = 6,
  Udp = 17,
  Dccp = 33,
  Ipv6 = 41,
  Routing = 43,
  Fragment = 44,
  Gre = 47,
  Icmpv6 = 58,
  Options = 60,
  Sctp = 132,
  UdpLite = 136,
}

export const enum Verdict {
  Read = 0,
  /** No router would forward it. */
  NotIp = 1,
  /** The capture ends before the form does. */
  Cut = 2,
}

/** One IP header, and what is behind it. */
@unmanaged
@final
export class Layer {
  payload: usize;
  /** Where the packet ends by its own account, and where its captured bytes do. */
  end: usize;
  captured: usize;
  protocol: u32;
  hopLimit: u32;
  /** Only a first fragment has the headers that follow. */
  isFirst: bool;
}

export function isIpv4(form: usize): bool {
  return load<u8>(form) == 0x45;
}

export function hasIdentification(form: usize): bool {
  return isIpv4(form) && load<u16>(form, 4) != 0;
}

export function formLength(form: usize): u32 {
  return isIpv4(form) ? 20 + IPV4_PAYLOAD_BYTES : 40 + IPV6_PAYLOAD_BYTES;
}

export function loadBig16(at: usize): u32 {
  return ((<u32>load<u8>(at)) << 8) | load<u8>(at, 1);
}

export function storeBig16(at: usize, value: u32): void {
  store<u8>(at, value >> 8);
  store<u8>(at, value, 1);
}

/** Up to eight bytes, with zeros from `end` on. */
export function loadUpTo(at: usize, end: usize): u64 {
  if (at + 8 <= end) return load<u64>(at);
  return at >= end ? 0 : load<u64>(at) & (((<u64>1) << (8 * (end - at))) - 1);
}

/** Reads the packet in `start .. captured`, and writes its form. */
export function readLayer(start: usize, captured: usize, layer: Layer, form: usize): Verdict {
  if (start >= captured) return Verdict.Cut;
  for (let at: usize = 0; at < FORM_BYTES; at += 16) v128.store(form + at, i64x2.splat(0));

  const version = load<u8>(start) >> 4;
  if (version == 4) return readIpv4(start, captured, layer, form);
  return version == 6 ? readIpv6(start, captured, layer, form) : Verdict.NotIp;
}

function readIpv4(start: usize, captured: usize, layer: Layer, form: usize): Verdict {
  if (start + 20 > captured) return Verdict.Cut;
  const headerBytes = ((<u32>load<u8>(start)) & 15) * 4;
  // The length is zero in a packet that the network card has yet to cut up.
  const total = loadBig16(start + 2) || <u32>(captured - start);
  if (headerBytes < 20 || total < headerBytes) return Verdict.NotIp;

  const fragment = loadBig16(start + 6);
  layer.payload = start + headerBytes;
  layer.end = start + total;
  layer.captured = min(captured, layer.end);
  layer.protocol = load<u8>(start, 9);
  layer.hopLimit = load<u8>(start, 8);
  layer.isFirst = (fragment & 0x1fff) == 0;
  if (min(layer.payload + IPV4_PAYLOAD_BYTES, layer.end) > captured) return Verdict.Cut;

  // Without its length, a first fragment has the form of the packet that it was cut from.
  const length = total - headerBytes + 20;
  const mayBeCut =
    (fragment & 0x4000) == 0 && (length > UNBROKEN_BYTES || (fragment & 0x2000) != 0);
  store<u8>(form, 0x45);
  storeBig16(form + 2, mayBeCut ? 0 : length);
  store<u16>(form, load<u16>(start, 4), 4);
  storeBig16(form + 6, fragment & ~0x2000);
  store<u8>(form, layer.protocol, 9);
  store<u64>(form, load<u64>(start, 12), 12);
  store<u64>(form, loadUpTo(layer.payload, layer.end), 20);
  return Verdict.Read;
}

function readIpv6(start: usize, captured: usize, layer: Layer, form: usize): Verdict {
  if (start + 40 > captured) return Verdict.Cut;
  const end = start + 40 + (loadBig16(start + 4) || <u32>(captured - start - 40));
  let destination = start + 24;
  let protocol: u32 = load<u8>(start, 6);
  let at = start + 40;

  while (at + 8 <= end && isExtension(protocol)) {
    if (at + 8 > captured) return Verdict.Cut;
    if (protocol == Protocol.Fragment && loadBig16(at + 2) >> 3 != 0) break;

    const next = at + 8 + (protocol == Protocol.Fragment ? 0 : 8 * <u32>load<u8>(at, 1));
    if (next > end) return Verdict.NotIp;
    // A fragment's identification stands where the flow label did.
    if (protocol == Protocol.Fragment) store<u32>(form, load<u32>(at, 4));
    if (protocol == Protocol.Routing) destination = finalDestination(at, next, destination);
    protocol = load<u8>(at);
    at = next;
  }

  layer.payload = at;
  layer.end = end;
  layer.captured = min(captured, end);
  layer.protocol = protocol;
  layer.hopLimit = load<u8>(start, 7);
  layer.isFirst = protocol != Protocol.Fragment;
  if (min(at + IPV6_PAYLOAD_BYTES, end) > captured) return Verdict.Cut;

  store<u8>(form, 0x60);
  storeBig16(form + 4, <u32>(end - at));
  store<u8>(form, protocol, 6);
  v128.store(form, v128.load(start, 8), 8);
  v128.store(form, v128.load(destination), 24);
  store<u64>(form, loadUpTo(at, end), 40);
  store<u64>(form, loadUpTo(at + 8, end), 48);
  return Verdict.Read;
}

function isExtension(protocol: u32): bool {
  return (
    protocol == Protocol.HopByHop ||
    protocol == Protocol.Routing ||
    protocol == Protocol.Fragment ||
    protocol == Protocol.Options
  );
}

/** A routing header changes the destination at each segment. The last one stays. */
function finalDestination(header: usize, end: usize, current: usize): usize {
  if (load<u8>(header, 3) == 0 || end < header + 24) return current;
  const type = load<u8>(header, 2);
  // Segment routing (RFC 8754) lists its segments backwards.
  if (type == 4) return header + 8;
  return type == 0 || type == 2 ? end - 16 : current;
}
