// Parses fail2ban's messages about an address, such as Found, Ban and Unban.
import type { Grammar } from "./grammar.js";

/**
 * Matches up to the jail's name. Under systemd the message still begins with the logger and its
 * pid.
 */
const JAIL = String.raw`^(?:fail2ban[\w.]* *\[\d+\]: )?(?:[A-Z]+ +)?\[([^\]]+)\] `;
const MESSAGE = new RegExp(
  String.raw`${JAIL}(?:(Found|Attempt|Ignore|Unban)|(?:Restore |Increase )?Ban) (\S+)(?: |$)`,
);
const ALREADY_BANNED = new RegExp(String.raw`${JAIL}()(\S+) already banned$`);

/** Jails whose names say that they read packets or UDP, whose source can be forged. */
const PACKET_JAIL = /udp|scan|ufw|iptables|nftables|firewall|named|dns|asterisk|sip|freeswitch/i;

export const fail2banMessages: Grammar = {
  programs: /^fail2ban/,
  common: { signature: ["jail"] },

  parse(message) {
    const match = MESSAGE.exec(message) ?? ALREADY_BANNED.exec(message);
    if (!match) return undefined;

    const [, jail, verb, address] = match;
    const fields = {
      src_ip: address.replace(/,$/, ""),
      action: verb === "Attempt" ? "found" : verb ? verb.toLowerCase() : "ban",
      jail,
    };
    const isWeak = PACKET_JAIL.test(jail) || message.includes("] Restore Ban ");
    return {
      fields,
      evidence: isWeak ? "none" : "failure",
      isBenign: verb === "Unban" || verb === "Ignore",
    };
  },
};
