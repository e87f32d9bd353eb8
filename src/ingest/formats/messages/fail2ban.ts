// What fail2ban says of an address.
import type { Grammar } from "./grammar.js";

const MESSAGE =
  /^(?:[A-Z]+ +)?\[([^\]]+)\] (?:(Found|Ignore|Unban)|(?:Restore |Increase )?Ban) (\S+)(?: |$)/;
const ALREADY_BANNED = /^(?:[A-Z]+ +)?\[([^\]]+)\] ()(\S+) already banned$/;

export const fail2banMessages: Grammar = {
  evidence: "failure",
  programs: /^fail2ban/,
  common: { signature: ["jail"] },

  parse(message) {
    const match = MESSAGE.exec(message) ?? ALREADY_BANNED.exec(message);
    if (!match) return undefined;

    const [, jail, verb, address] = match;
    const fields = {
      src_ip: address.replace(/,$/, ""),
      action: verb ? verb.toLowerCase() : "ban",
      jail,
    };
    return { fields, isBenign: verb === "Unban" || verb === "Ignore" };
  },
};
