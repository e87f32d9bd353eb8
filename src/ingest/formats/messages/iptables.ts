// Parses the kernel's packet log, as written for iptables, nftables, UFW and firewalld.
import type { Fields } from "../../readers/entries.js";
import type { Grammar } from "./grammar.js";

const START = /^(?:\[ *\d+\.\d+\] )?(.{0,127}?)(?=IN=\S* OUT=)/;
const ACTION = /allow|accept|audit|block|drop|deny|denied|reject/i;

/** Ubiquiti has a letter after the rule's name, as in `[WAN_IN-default-D]` or `[WAN_IN-D-4000]`. */
const LETTER = /-([ADR])(?:-\d+)?\]/;

function actionOf(prefix: string): string | undefined {
  const letter = LETTER.exec(prefix)?.[1];
  if (letter) return letter === "A" ? "allow" : "block";
  return ACTION.exec(prefix)?.[0];
}

export const iptablesMessages: Grammar = {
  // Only these programs are trusted. Another could be made to log an attacker's text in this form.
  programs: /^(kernel|ulogd2?|netfilter)$/,
  common: {
    src_ip: ["SRC"],
    src_port: ["SPT"],
    dst_ip: ["DST"],
    dst_port: ["DPT"],
    proto: ["PROTO"],
  },

  parse(message) {
    const start = START.exec(message);
    if (!start) return undefined;

    const prefix = start[1].trim();
    const fields: Fields = {
      prefix,
      action: actionOf(prefix),
      SPT: undefined,
      DPT: undefined,
    };

    // An ICMP error quotes the packet that it is about, in brackets.
    const outer = message.slice(start[0].length).split("[SRC=", 1)[0];
    for (const word of outer.split(" ")) {
      const equals = word.indexOf("=");
      if (equals > 0) fields[word.slice(0, equals)] ??= word.slice(equals + 1);
    }
    // DST follows SRC, so if DST is missing the source address may have been cut short.
    return fields.DST ? { fields } : "malformed";
  },
};
