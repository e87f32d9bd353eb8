// Parses the authentication failures that PAM reports for any service.
import type { Grammar } from "./grammar.js";

const FAILURE = new RegExp(
  String.raw`^(?:pam_\w+\(\S+\): |\(pam_unix\) |PAM )?(?:(\d+) more )?authentication failures?; ` +
    String.raw`logname=.*? rhost=(\S*)(?: +user=(.*))?$`,
  "s",
);

export const pamMessages: Grammar = {
  common: {},

  parse(message) {
    const match = FAILURE.exec(message);
    if (!match) return undefined;

    // The client controls `ruser` and `user`, on both sides of the address, so it can add an
    // `rhost`.
    if (message.indexOf(" rhost=") !== message.lastIndexOf(" rhost=")) return "ambiguousLine";

    const [, count = "1", address, user] = match;
    if (address === "") return "unrelated";

    // With users in LDAP, pam_unix fails before every good login. sshd logs the real result itself.
    const evidence = message.startsWith("pam_unix(sshd:") ? "none" : "failure";
    return { fields: { src_ip: address, user, action: "fail" }, hits: Number(count), evidence };
  },
};
