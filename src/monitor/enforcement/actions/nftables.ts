// The nftables action. It owns a table that drops the sources in two sets, for IPv4 and IPv6, and
// replaces that table in one transaction.
import { type AddressRange, byFirst, withRanges } from "../../../fleet/address-ranges.js";
import { type Ban, secondsLeft } from "../../../fleet/ban-policy.js";
import { type Action, runWith } from "./action.js";

type Interval = AddressRange & { readonly until: number };

const DAY_SECONDS = 86_400;

/** A tagged IPv4 address has 40 bits. */
const isIpv4 = ({ first }: AddressRange): boolean => first < 1n << 40n;

export function nftables(table: string): Action {
  return {
    name: "nftables",
    hasTimeouts: true,
    apply: (script, signal) => runWith(script, ["nft", "-f", "-"], signal),
    render(bans, now) {
      const intervals = disjoint(bans.filter(({ until }) => until > now));
      const setOf = (name: string, type: string, own: Interval[]): string => {
        const elements =
          own.length === 0
            ? ""
            : `elements = {\n${own.map((one) => elementOf(one, now)).join(",\n")} }`;
        return `set ${name} { type ${type}; flags interval, timeout; ${elements} }`;
      };
      // Dropping before routing also covers what is forwarded, as to containers.
      return `add table inet ${table}
delete table inet ${table}
table inet ${table} {
${setOf("banned4", "ipv4_addr", intervals.filter(isIpv4))}
${setOf(
  "banned6",
  "ipv6_addr",
  intervals.filter((one) => !isIpv4(one)),
)}
chain bans {
type filter hook prerouting priority -150; policy accept;
ip saddr @banned4 counter drop
ip6 saddr @banned6 counter drop
}
}
`;
    },
  };
}

/** A set refuses elements that overlap, so a network is cut around the longer bans inside it. */
function disjoint(bans: readonly Ban[]): Interval[] {
  const nested = withRanges(bans).sort(byFirst);
  const intervals: Interval[] = [];
  const open: Interval[] = [];
  let next = 0n;
  const emitUpTo = (last: bigint, until: number): void => {
    if (next <= last) intervals.push({ first: next, last, until });
    next = last + 1n;
  };
  const closeBefore = (first: bigint | undefined): Interval | undefined => {
    for (let top = open.at(-1); top; open.pop(), top = open.at(-1)) {
      if (first !== undefined && top.last >= first) return top;
      emitUpTo(top.last, top.until);
    }
    return undefined;
  };

  for (const ban of nested) {
    const outer = closeBefore(ban.first);
    if (outer && outer.until >= ban.until) continue;
    if (outer) emitUpTo(ban.first - 1n, outer.until);
    next = ban.first;
    open.push(ban);
  }
  closeBefore(undefined);
  return intervals;
}

function elementOf(interval: Interval, now: number): string {
  const spell = (address: bigint): string => {
    const digits = address.toString(16).slice(2);
    return isIpv4(interval)
      ? Buffer.from(digits, "hex").join(".")
      : digits.replace(/.{4}(?!$)/g, "$&:");
  };
  const { first, last } = interval;
  const seconds = secondsLeft(interval, now);
  const timeout = `${Math.floor(seconds / DAY_SECONDS)}d${seconds % DAY_SECONDS}s`;
  return `${spell(first)}${last > first ? `-${spell(last)}` : ""} timeout ${timeout}`;
}
