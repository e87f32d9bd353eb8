// The ipset action. It keeps a set for IPv4 and one for IPv6, to which the operator's own firewall
// rules refer. Each is filled under another name and then swapped in.
import { secondsLeft } from "../../../fleet/ban-policy.js";
import { BANS_MAX } from "../../../limits.js";
import { type Action, runWith } from "./action.js";

/** The kernel's limit, some 24 days. A longer ban is extended whenever the sets are written again. */
const TIMEOUT_SECONDS_MAX = 2_147_483;

export function ipset(name: string): Action {
  const families = [
    { set: `${name}4`, family: "inet", isIpv6: false },
    { set: `${name}6`, family: "inet6", isIpv6: true },
  ];
  return {
    name: "ipset",
    hasTimeouts: true,
    apply: (script, signal) => runWith(script, ["ipset", "-exist", "restore"], signal),
    render(bans, now) {
      const filling = families.flatMap(({ set, family, isIpv6 }) => [
        ...[set, `${set}-new`].map(
          (one) => `create ${one} hash:net family ${family} maxelem ${BANS_MAX} timeout 0`,
        ),
        `flush ${set}-new`,
        ...bans
          .filter(({ target, until }) => until > now && target.includes(":") === isIpv6)
          .map(
            (ban) =>
              `add ${set}-new ${ban.target} timeout ${Math.min(secondsLeft(ban, now), TIMEOUT_SECONDS_MAX)}`,
          ),
      ]);
      const swapping = families.flatMap(({ set }) => [
        `swap ${set}-new ${set}`,
        `destroy ${set}-new`,
      ]);
      return `${[...filling, ...swapping].join("\n")}\n`;
    },
  };
}
