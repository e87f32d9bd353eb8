// Which of a general table's fields stand for the common ones.
import { parseAddressRange } from "../kernel/value-set.js";
import type { CommonField, CommonFields } from "./fields.js";

/** Names as `plain` spells them, the likeliest first. */
const USUAL_NAMES: Record<CommonField, string> = {
  time: "time timestamp datetime ts eventtime timegenerated receivetime firstseen tfirst start date",
  src_ip:
    "srcip sourceip srcaddr sourceaddress sourceipaddress srcaddress ipsrc idorigh src4addr src6addr " +
    "clientip clientaddress clientaddr remoteaddr remoteip remoteaddress remotehost attackerip cip " +
    "srcstr saddr sa src source client ip ipaddress ipaddr ipv4 ipv6 address",
  src_port: "srcport sourceport sport spt sp idorigp clientport remoteport tcpsrcport udpsrcport",
  dst_ip:
    "dstip destip destinationip dstaddr destinationaddress dstaddress ipdst idresph dst4addr " +
    "dst6addr serverip targetip daddr da dst dest destination",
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

/** A name without case, spaces or punctuation. */
export function plain(name: string): string {
  return name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
}

/** The common field that a name usually stands for. */
export function usualMeaning(name: string): CommonField | undefined {
  const spelled = plain(name);
  return NAMES.find(([, names]) => names.includes(spelled))?.[0];
}

export function isAddress(text: string): boolean {
  return /^[\d[:a-f]/i.test(text) && /[.:]/.test(text) && parseAddressRange(text) !== undefined;
}

/** `values` has some of each field's values. A field is an address only if they are, too. */
export function guessCommon(values: ReadonlyMap<string, readonly string[]>): CommonFields {
  const fields = [...values.keys()];
  const share = (field: string): number => {
    const given = (values.get(field) ?? []).filter((value) => value !== "" && value !== "-");
    return given.length === 0 ? NaN : given.filter(isAddress).length / given.length;
  };

  const common: CommonFields = {};
  for (const [field, names] of NAMES) {
    const named = fields.filter((own) => names.includes(plain(own)));
    named.sort((a, b) => names.indexOf(plain(a)) - names.indexOf(plain(b)));

    const fitting = field.endsWith("_ip") ? named.filter((own) => share(own) !== 0) : named;
    // A second name is another field, unless it is the same one for the other IP version.
    common[field] = fitting.filter((own, i) => i === 0 || /6|udp/.test(own));
  }

  if (common.src_ip?.length === 0) {
    const candidates = fields.filter(
      (own) => share(own) >= 0.5 && !/dst|dest|server|target|local/i.test(own),
    );
    if (candidates.length === 1 && !common.dst_ip?.includes(candidates[0]))
      common.src_ip = candidates;
  }
  return common;
}

/** Whether some dates prove that the day comes first, or that it does not. */
export function guessDayFirst(times: readonly string[]): boolean | undefined {
  for (const time of times) {
    const [, first, second] = (/^(\d\d?)[/-](\d\d?)[/-]/.exec(time) ?? []).map(Number);
    if (first > 12 || second > 12) return first > 12;
  }
  return undefined;
}
