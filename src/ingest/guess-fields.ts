// Guesses which fields of an unknown CSV or JSON file are the common ones, such as `src_ip` and
// `time`, from their names and a sample of their values.
import { parseAddressRange } from "../kernel/value-set.js";
import type { CommonField, CommonFields } from "./fields.js";
import { cannotBeSource } from "./non-source-fields.js";

/** These names may mean the source, but may equally mean the machine that wrote the log. */
const VAGUE_SOURCES = "source ip ipaddress ipaddr ipv4 ipv6 address".split(" ");

/** The usual names for each common field, normalized by `plain`, the likeliest first. */
const USUAL_NAMES: Record<CommonField, string> = {
  time: "time timestamp datetime ts eventtime timegenerated receivetime firstseen tfirst start date",
  src_ip:
    "srcip sourceip srcaddr sourceaddress sourceipaddress srcaddress ipsrc idorigh src4addr src6addr " +
    "srcipv4 sourceipv4 sourceipv4address srcipv6 srcip6 sourceipv6 sourceipv6address " +
    "clientip clientipaddress clientaddress clientaddr clienthost clientipv6 remoteaddr remoteip " +
    "remoteaddress remotehost attackerip attacker cip srcstr saddr sa src client " +
    VAGUE_SOURCES.join(" "),
  src_port: "srcport sourceport sport spt sp idorigp clientport remoteport tcpsrcport udpsrcport",
  dst_ip:
    "dstip destip destinationip dstaddr destinationaddress dstaddress ipdst idresph dst4addr " +
    "dst6addr dstipv6 destinationipv6 serverip targetip daddr da dst dest destination",
  dst_port:
    "dstport destport destinationport dport dpt dp idrespp serverport targetport tcpdstport " +
    "udpdstport port",
  proto: "proto protocol ipproto networktransport transport pr",
  action: "action eventaction act disposition",
  user: "user username remoteuser account login",
  domain: "domain domainname fqdn qname rrname dnsquestionname urldomain",
  path: "path urlpath requesturi requestpath uri",
  signature: "signature alertsignature rulename",
  forwarded_for: "forwardedfor xforwardedfor httpxforwardedfor xff",
};

const NAMES = Object.entries(USUAL_NAMES).map(
  ([field, names]) => [field as CommonField, names.split(" ")] as const,
);

/** Normalizes a field's name: lower case, with no spaces or punctuation. */
export function normalizeName(name: string): string {
  return name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
}

/** The common field that a name usually stands for. */
export function usualMeaning(name: string): CommonField | undefined {
  const normalized = normalizeName(name);
  return NAMES.find(([, names]) => names.includes(normalized))?.[0];
}

export function isAddress(text: string): boolean {
  return /^[\d[:a-f]/i.test(text) && /[.:]/.test(text) && parseAddressRange(text) !== undefined;
}

/** For each field, its values in the sample. */
export type SampleValues = ReadonlyMap<string, readonly string[]>;

/** The share of the non-empty values that pass a test, or NaN if all are empty. */
function shareOf(values: readonly string[] = [], test = isAddress): number {
  const given = values.filter((value) => value !== "" && value !== "-");
  return given.filter((value) => test(value)).length / given.length;
}

/**
 * Maps each common field to the file's own. A name that suggests an address is rejected if the
 * field has values and none is an address.
 */
export function guessCommon(values: SampleValues): CommonFields {
  const common: CommonFields = {};
  for (const [field, names] of NAMES) {
    common[field] = fieldsNamed(values, field, names).filter((own) => {
      const share = shareOf(values.get(own));
      return field.endsWith("_ip") ? share !== 0 : field !== "time" || !(share > 0);
    });
  }
  common.src_ip = guessSources(values, common);

  // Keep only the best match, and its counterparts for IPv6 or UDP. Other matches mean something
  // else.
  for (const [field] of NAMES)
    common[field] = common[field]?.filter((own, i) => i === 0 || /6|udp/i.test(own));
  return common;
}

/** The fields that have one of a common field's usual names, the likeliest first. */
function fieldsNamed(values: SampleValues, field: CommonField, names: readonly string[]): string[] {
  const rankOf = (own: string): number => {
    const whole = names.indexOf(
      field === "time" ? normalizeName(own).replace(/utc$/, "") : normalizeName(own),
    );
    if (whole >= 0 || !/_(ip|port)$/.test(field) || cannotBeSource(own, values)) return whole;

    // The end of a dotted path can match too (`flow.src_ip`), but not a bare `ip` or `port`, whose
    // meaning depends on the rest of the path.
    const ends = [1, 2].map((parts) => normalizeName(own.split(".").slice(-parts).join("")));
    const end = ends.find((name) => names.includes(name) && /.(ip|addr|port)/.test(name));
    return end === undefined ? -1 : names.length + names.indexOf(end);
  };
  return [...values.keys()].filter((own) => rankOf(own) >= 0).sort((a, b) => rankOf(a) - rankOf(b));
}

/**
 * Picks the source's fields. In order of preference: a usual and unambiguous name, a name that
 * mentions a client, a vague name such as `ip`, and the only field that holds addresses.
 */
function guessSources(values: SampleValues, { src_ip = [], dst_ip = [] }: CommonFields): string[] {
  const eligible = [...values.keys()].filter(
    (own) => !cannotBeSource(own, values) && !dst_ip.includes(own),
  );
  const named = src_ip.filter((own) => eligible.includes(own));
  const clear = named.filter((own) => !VAGUE_SOURCES.includes(normalizeName(own)));
  if (clear.length > 0) return [...new Set([...clear, ...named])];

  // A client's column of `address:port` cannot be the source, but it does rule out the other
  // columns.
  const isEndpoint = (text: string): boolean =>
    isAddress(text) || isAddress(text.replace(/:\d+$/, ""));
  const others = eligible.filter((own) => !/dst|dest|server|target|local/i.test(own));
  const clientLike = others.filter(
    (own) =>
      /attacker|offender|client|remote/i.test(own) && shareOf(values.get(own), isEndpoint) >= 0.5,
  );
  if (clientLike.length === 0 && named.length > 0) return named;

  const candidates = (clientLike.length > 0 ? clientLike : others).filter(
    (own) => shareOf(values.get(own)) >= 0.5,
  );
  return candidates.length === 1 ? candidates : [];
}

/**
 * Returns whether the day comes before the month, or undefined if no date in the sample shows it.
 */
export function guessDayFirst(times: readonly string[]): boolean | undefined {
  for (const time of times) {
    const [, first, second] = (/^(\d\d?)[/-](\d\d?)[/-]/.exec(time) ?? []).map(Number);
    if (first > 12 || second > 12) return first > 12;
  }
  return undefined;
}
