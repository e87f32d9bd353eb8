// Parses Dovecot's logins. Its failures come from PAM, whose modules mostly log no success.
import type { Grammar } from "./grammar.js";

const LOGIN =
  /^(?:imap|pop3|submission|managesieve)-login: (?:Login|Logged in): user=<([^<>]+)>, method=(?!ANONYMOUS)[\w-]+, rip=([\da-f:.]+), /;

export const dovecotMessages: Grammar = {
  programs: /^dovecot$/,
  common: {},

  parse(message) {
    const match = LOGIN.exec(message);
    if (!match) return undefined;
    if (message.indexOf(" rip=") !== message.lastIndexOf(" rip=")) return "ambiguousLine";

    const fields = { src_ip: match[2], user: match[1], action: "allow" };
    return { fields, evidence: "login", isBenign: true };
  },
};
