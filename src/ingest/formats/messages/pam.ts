// Parses the authentication failures and successes that PAM reports for any service.
import type { Grammar } from "./grammar.js";
import { SSHD_PROGRAMS } from "./sshd.js";

const DETAILS = String.raw`; logname=.*? rhost=(\S*)(?: +user=(.*))?$`;
const FAILURE = new RegExp(
  String.raw`^(?:pam_\w+\(\S+\): |\(pam_unix\) |PAM )?(?:(\d+) more )?authentication failures?${DETAILS}`,
  "s",
);
const SUCCESS = new RegExp(
  String.raw`^pam_\w+\(\S+:auth\): ()authentication success${DETAILS}`,
  "s",
);

export const pamMessages: Grammar = {
  common: {},

  parse(message, program = "") {
    const failure = FAILURE.exec(message);
    const match = failure ?? SUCCESS.exec(message);
    if (!match) return undefined;

    // The client controls `ruser` and `user`, on both sides of the address, so it can add an
    // `rhost`.
    if (message.indexOf(" rhost=") !== message.lastIndexOf(" rhost=")) return "ambiguousLine";

    const [, count = "1", address, user] = match;
    if (address === "") return "unrelated";

    // sshd logs each result itself, and may ask for a second factor after PAM's success.
    const isRepeated = message.startsWith("pam_unix(sshd:") || SSHD_PROGRAMS.test(program);
    const fields = { src_ip: address, user, action: failure ? "fail" : "allow" };
    if (failure) return { fields, hits: Number(count), evidence: isRepeated ? "none" : "failure" };
    return { fields, isBenign: true, evidence: isRepeated || !user ? "none" : "login" };
  },
};
