// The failures that PAM reports for any service.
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

    // The client may choose `ruser`, before the address, and `user`, after it.
    if (message.indexOf(" rhost=") !== message.lastIndexOf(" rhost=")) return "ambiguousLine";

    const [, count = "1", address, user] = match;
    if (address === "") return "unrelated";

    // Where users are in LDAP, pam_unix fails before each login. sshd gives its own verdict.
    const evidence = message.startsWith("pam_unix(sshd:") ? "none" : "failure";
    return { fields: { src_ip: address, user, action: "fail" }, hits: Number(count), evidence };
  },
};
