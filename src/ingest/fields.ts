// The fields that all formats share, and how each one's values are compared.
import { foldCase } from "../events/text.js";
import type { ValueKind } from "../kernel/table.js";

export interface FieldType {
  readonly kind: ValueKind;
  /** Brings the spellings of different formats to one. */
  readonly prepare?: (text: string) => string;
  /** Whether a format's own name for the field is compared in the same way. */
  readonly isInherited?: boolean;
}

/** Zeek calls ICMP over IPv6 plain `icmp`, so every format does. The address tells them apart. */
const PROTOCOLS = spellings({
  hopopt: ["0"],
  icmp: ["1", "58", "icmp6", "icmpv6", "ipv6-icmp"],
  igmp: ["2"],
  ipip: ["4", "ipv4", "ipencap", "ip-in-ip"],
  tcp: ["6"],
  udp: ["17"],
  dccp: ["33"],
  ipv6: ["41"],
  gre: ["47"],
  esp: ["50"],
  ah: ["51"],
  eigrp: ["88"],
  ospf: ["89", "ospfigp"],
  pim: ["103"],
  vrrp: ["112", "carp"],
  l2tp: ["115"],
  sctp: ["132"],
  udplite: ["136"],
});

const ACTIONS = spellings({
  allow: ["allowed", "accept", "accepted", "pass", "permit", "permitted", "success"],
  block: [
    "blocked",
    "drop",
    "dropped",
    "deny",
    "denied",
    "reject",
    "rejected",
    "reset-both",
    "reset-client",
    "reset-server",
    "drop-icmp",
    "block-ip",
    "block-url",
  ],
  fail: ["failed", "failure", "found"],
});

const ADDRESS: FieldType = { kind: "address", isInherited: true };
const PORT: FieldType = { kind: "port", isInherited: true };
export const TEXT: FieldType = { kind: "any" };

export const FIELD_TYPES = {
  time: { kind: "any", isInherited: true },
  src_ip: ADDRESS,
  src_port: PORT,
  dst_ip: ADDRESS,
  dst_port: PORT,
  proto: {
    kind: "any",
    isInherited: true,
    prepare: (text) => PROTOCOLS(text.replace(/^0+(?=\d)/, "")),
  },
  action: { kind: "any", prepare: ACTIONS },
  user: TEXT,
  domain: {
    kind: "any",
    isInherited: true,
    prepare: (text) => foldCase(text).replace(/(?<=.)\.$/, ""),
  },
  path: { kind: "any", prepare: (text) => text.replace(/\?.*/s, "") },
  signature: TEXT,
  forwarded_for: TEXT,
} satisfies Record<string, FieldType>;

export type CommonField = keyof typeof FIELD_TYPES;
export type CommonFields = Partial<Record<CommonField, readonly string[]>>;

export function isCommon(name: string): name is CommonField {
  return Object.hasOwn(FIELD_TYPES, name);
}

/** Joins the tables of several formats that can stand in one file. A field's common name comes first. */
export function joinCommon(tables: readonly CommonFields[]): CommonFields {
  const names = Object.keys(FIELD_TYPES) as CommonField[];
  return Object.fromEntries(
    names.map((name) => [name, [name, ...tables.flatMap((table) => table[name] ?? [])]]),
  );
}

/** A function that gives the usual spelling of a word, in lower case. */
function spellings(table: Record<string, string[]>): (text: string) => string {
  const usual = new Map(
    Object.entries(table).flatMap(([word, others]) => others.map((other) => [other, word])),
  );
  return (text) => usual.get(text.toLowerCase()) ?? text.toLowerCase();
}
