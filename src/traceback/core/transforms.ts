// Reads a page's table of NATs and tunnels. assembly/packets/table.ts writes it.
import { textsOf } from "../../events/text.js";
import { FLOW_BYTES, type Form, TRANSFORM_BYTES, flowOf, withFlow } from "../../kernel/packets.js";
import { stringsOf } from "../../kernel/strings.js";

const KINDS = ["NAT", "GRE", "IP-in-IP", "6in4", "VXLAN"];

// Where the parts of a flow are.
const DESTINATION = 16;
const PORTS = 32;
const CHECKSUM = 36;
const VERSION = 38;
const PROTOCOL = 39;

const UDP = 17;
const ADDRESS_TAGS = { ipv4: 0xf8, ipv6: 0xfa };
const PROTOCOLS: Partial<Record<number, string>> = {
  ...{ 1: "icmp", 4: "ipip", 6: "tcp", 17: "udp", 41: "ipv6", 47: "gre", 50: "esp", 58: "icmp" },
};

/** A form that a packet may have had on the other side of a NAT. */
export interface Translation {
  readonly form: Form;
  readonly description: string;
  /** Whether the other form is the earlier one. */
  readonly isOriginal: boolean;
}

export function translationsOf(form: Form, table: Uint8Array): Translation[] {
  const flow = flowOf(form);
  const found: Translation[] = [];
  const ports = flow.readUInt32LE(PORTS);
  for (const { kind, before, after } of entriesOf(table, PORTS, ports)) {
    const isAfter = isSameFlow(flow, after);
    if (kind !== "NAT" || !(isAfter || isSameFlow(flow, before))) continue;

    const added = after.readUInt16LE(CHECKSUM);
    const checksum = (flow.readUInt16LE(CHECKSUM) + (isAfter ? 0xffff - added : added)) % 0xffff;
    const description = `NAT from ${describeFlow(before)} to ${describeFlow(after)}`;
    // In ones' complement, zero has two spellings.
    for (const spelling of checksum === 0 ? [0, 0xffff] : [checksum]) {
      const other = Buffer.from(isAfter ? before : after);
      other.writeUInt16LE(spelling, CHECKSUM);
      found.push({ form: withFlow(form, other), description, isOriginal: isAfter });
    }
  }
  return found;
}

/**
 * Until a network card has filled it in, a UDP checksum is the sum of the pseudo-header. So a host
 * sees the packets of its containers and virtual machines in another form than the wire does.
 */
export function beforeOffload(form: Form): Form | undefined {
  const flow = flowOf(form);
  const checksum = flow.readUInt16LE(CHECKSUM);
  if (flow[PROTOCOL] !== UDP || checksum === 0) return undefined;

  let sum = UDP + form.readUInt16BE(flow[VERSION] === 4 ? 24 : 44);
  for (let at = 0; at < PORTS; at += 2) sum += flow.readUInt16BE(at);
  flow.writeUInt16LE(sum % 0xffff || 0xffff, CHECKSUM);
  return flow.readUInt16LE(CHECKSUM) === checksum ? undefined : withFlow(form, flow);
}

/** The tunnels that carried packets from this one's source to its destination. */
export function tunnelsOf(form: Form, table: Uint8Array): string[] {
  const flow = flowOf(form);
  const found: string[] = [];
  for (const { kind, before, after } of entriesOf(table, 0, flow.readUInt32LE(0))) {
    if (kind !== "NAT" && haveSame(flow, before, 0, PORTS) && flow[VERSION] === before[VERSION])
      found.push(`${kind} tunnel ${addressesOf(after).join(" > ")}`);
  }
  return found;
}

/** As tcpdump would begin: `192.0.2.1:4000 > 198.51.100.2:22 tcp`. */
export function describeForm(form: Form): string {
  return describeFlow(flowOf(form));
}

function describeFlow(flow: Buffer): string {
  const protocol = PROTOCOLS[flow[PROTOCOL]] ?? `protocol ${flow[PROTOCOL]}`;
  const hasPorts = protocol !== "icmp" && flow.readUInt32BE(PORTS) !== 0;
  const ends = addressesOf(flow).map((address, i) => {
    const host = flow[VERSION] === 4 ? address : `[${address}]`;
    return hasPorts ? `${host}:${flow.readUInt16BE(PORTS + 2 * i)}` : address;
  });
  return `${ends.join(" > ")} ${protocol}`;
}

function addressesOf(flow: Buffer): string[] {
  const [tag, length] = flow[VERSION] === 4 ? [ADDRESS_TAGS.ipv4, 4] : [ADDRESS_TAGS.ipv6, 16];
  const events = [0, DESTINATION].map((at) =>
    Uint8Array.of(tag, ...flow.subarray(at, at + length)),
  );
  return textsOf(stringsOf(events));
}

/** Those that have this word at this place of either flow. */
function* entriesOf(
  table: Uint8Array,
  place: number,
  word: number,
): Generator<{ kind: string; before: Buffer; after: Buffer }> {
  const bytes = Buffer.from(table.buffer, table.byteOffset, table.length);
  for (let at = 0; at < bytes.length; at += TRANSFORM_BYTES) {
    const [middle, end] = [at + FLOW_BYTES, at + 2 * FLOW_BYTES];
    if (bytes.readUInt32LE(at + place) !== word && bytes.readUInt32LE(middle + place) !== word)
      continue;
    const kind = KINDS.at(bytes[end]) ?? "unknown";
    yield { kind, before: bytes.subarray(at, middle), after: bytes.subarray(middle, end) };
  }
}

function isSameFlow(a: Buffer, b: Buffer): boolean {
  return haveSame(a, b, 0, CHECKSUM) && haveSame(a, b, VERSION, FLOW_BYTES);
}

function haveSame(a: Buffer, b: Buffer, start: number, end: number): boolean {
  return a.compare(b, start, end, start, end) === 0;
}
