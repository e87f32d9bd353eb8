// Defines the common fields, such as `src_ip`, onto which every format maps its own, and how the
// values of each are normalized for comparison.
import { foldCase } from "../events/text.js";
import type { ValueKind } from "../kernel/table.js";

export interface FieldType {
  readonly kind: ValueKind;
  /** Normalizes a value, so that different formats' spellings of it are equal. */
  readonly prepare?: (text: string) => string;
  /** Whether this type also applies when the field is asked for by the format's own name for it. */
  readonly isInherited?: boolean;
}

/**
 * Zeek calls ICMPv6 just `icmp`, so it is that in every format. The address shows the IP version.
 */
const PROTOCOL_SPELLINGS = {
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
};
const PROTOCOLS = spellings(PROTOCOL_SPELLINGS);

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

/** The values that the built-in formats give these fields: by name, and others by their shape. */
export const USUAL_VALUES = {
  action: {
    names: ["fail", "probe", "allow", "block", "try", "leave", "ban", "unban", "ignore"],
    others: /^cowrie\./,
  },
  proto: { names: Object.keys(PROTOCOL_SPELLINGS), others: /^\d{1,3}$/ },
};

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

/**
 * Merges the mappings of formats that can share a file. Each field's common name is tried first.
 */
export function joinCommon(tables: readonly CommonFields[]): CommonFields {
  const names = Object.keys(FIELD_TYPES) as CommonField[];
  return Object.fromEntries(
    names.map((name) => [name, [name, ...tables.flatMap((table) => table[name] ?? [])]]),
  );
}

/** Returns a function that maps a word to its standard spelling in the table, in lower case. */
function spellings(table: Record<string, string[]>): (text: string) => string {
  const usual = new Map(
    Object.entries(table).flatMap(([word, others]) => others.map((other) => [other, word])),
  );
  return (text) => usual.get(text.toLowerCase()) ?? text.toLowerCase();
}
