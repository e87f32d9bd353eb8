// Finds the packet inside a tunnel.
import { Layer, Protocol, Verdict, loadBig16, readLayer } from "./form";

/** src/traceback/transforms.ts has the same numbers. */
export const enum Transform {
  Nat = 0,
  Gre = 1,
  IpInIp = 2,
  SixInFour = 3,
  Vxlan = 4,
}

/** Tunnels within tunnels. Deeper ones are payload. */
export const LAYERS_MAX: u32 = 4;

const VXLAN_PORT: u32 = 4789;
const LINUX_VXLAN_PORT: u32 = 8472;
const BRIDGED_ETHERNET: u32 = 0x6558;

export function tunnelOf(protocol: u32, isOuterIpv4: bool): Transform {
  if (protocol == Protocol.Gre) return Transform.Gre;
  if (protocol == Protocol.Udp) return Transform.Vxlan;
  return protocol == Protocol.Ipv6 && isOuterIpv4 ? Transform.SixInFour : Transform.IpInIp;
}

/** Replaces a layer, and its form, by the packet that it carries. */
export function readInner(layer: Layer, form: usize): Verdict {
  const end = layer.end;
  const captured = layer.captured;
  const start = layer.isFirst ? findInner(layer.protocol, layer.payload, captured) : 0;
  if (start == 0) return Verdict.NotIp;

  const verdict = readLayer(start, captured, layer, form);
  // What ends early on the wire is malformed, and says nothing about the capture.
  return verdict == Verdict.Cut && captured == end ? Verdict.NotIp : verdict;
}

/** Zero if there is none. Where the capture ends too soon to tell, it is that end or beyond. */
function findInner(protocol: u32, at: usize, captured: usize): usize {
  if (protocol == Protocol.Ipv4 || protocol == Protocol.Ipv6) return at;
  if (at + 8 > captured) return 0;

  if (protocol == Protocol.Udp) {
    const port = loadBig16(at + 2);
    const isVxlan = port == VXLAN_PORT || port == LINUX_VXLAN_PORT;
    return isVxlan ? afterEthernet(at + 16, captured) : 0;
  }

  // RFC 2784 and 2890: a checksum, a key and a sequence number may each take four bytes.
  const flags = loadBig16(at);
  if (protocol != Protocol.Gre || (flags & 0x4007) != 0) return 0;
  const payload = at + 4 + 4 * popcnt(flags & 0xb000);
  const type = loadBig16(at + 2);
  if (type == BRIDGED_ETHERNET) return afterEthernet(payload, captured);
  return isIpType(type) ? payload : 0;
}

function afterEthernet(frame: usize, captured: usize): usize {
  for (let at = frame + 14; at <= captured; at += 4) {
    const type = loadBig16(at - 2);
    if (type != 0x8100 && type != 0x88a8) return isIpType(type) ? at : 0;
  }
  return captured;
}

function isIpType(type: u32): bool {
  return type == 0x0800 || type == 0x86dd;
}
