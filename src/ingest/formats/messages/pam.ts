// Parses the authentication failures and successes that PAM's modules report for any service.
import type { AuthStep, Entry } from "../../readers/entries.js";
import type { Grammar } from "./grammar.js";
import { SSHD_PROGRAMS } from "./sshd.js";

/** The form of pam_unix and pam_sss, in which pam_krb5 writes its failures too. */
const WITH_ADDRESS = new RegExp(
  String.raw`^(?:(pam_\w+)\((\S+)\): |\(pam_unix\) |PAM )?(?:(\d+) more )?` +
    String.raw`authentication (failures?|success); logname=.*? rhost=(\S*)(?: +user=(.*))?$`,
  "s",
);
const REMOTE_USER = / ruser=(.+) rhost=/s;

const MODULE = /^(pam_\w+)\((\S+:auth)\): (.*)$/s;

/** What pam_winbind, pam_krb5 and pam_ldap write. Each pattern's group is the user, if it has one. */
const WITHOUT_ADDRESS: [isSuccess: boolean, RegExp][] = [
  [false, /^user '(.*)' denied access/s],
  [false, /^Authentication failure; user=(.*)$/s],
  [true, /^user '([^']*)' granted access$/],
  [true, /^user (\S+) authenticated as \S+/],
  [true, /^authentication succeeded$/],
];

export const pamMessages: Grammar = {
  common: {},

  parse(message, program = "") {
    const match: (string | undefined)[] | null = WITH_ADDRESS.exec(message);
    if (!match) return parseWithoutAddress(message);

    // The client controls `ruser` and `user`, on both sides of the address, so it can add an
    // `rhost`.
    if (message.indexOf(" rhost=") !== message.lastIndexOf(" rhost=")) return "ambiguousLine";

    const { 1: module, 2: service, 3: count = "1", 4: result, 5: address, 6: user } = match;
    const isSuccess = result === "success";
    if (address === "" || (isSuccess && !service?.endsWith(":auth"))) return "unrelated";

    // pam_unix leaves out a user whom it does not know. Mail and FTP servers name one in `ruser`.
    const account = user ?? REMOTE_USER.exec(message)?.[1];
    const step = module && service ? stepOf(module, service, isSuccess, account) : undefined;
    const fields = { src_ip: address, user, action: isSuccess ? "allow" : "fail" };

    // sshd logs each result itself, and may ask for a second factor after PAM's success.
    const isRepeated =
      (service === "sshd:auth" && module === "pam_unix") || SSHD_PROGRAMS.test(program);
    if (isSuccess)
      return { fields, step, isBenign: true, evidence: isRepeated || !user ? "none" : "login" };
    return { fields, step, hits: Number(count), evidence: isRepeated ? "none" : "failure" };
  },
};

function stepOf(module: string, service: string, isSuccess: boolean, user?: string): AuthStep {
  return { module, service, isSuccess, isFinal: false, user, pid: undefined };
}

/** Such a line is no record by itself. It says what became of the failure before it. */
function parseWithoutAddress(message: string): Entry | undefined {
  const parts = message.startsWith("pam_unix") ? null : MODULE.exec(message);
  if (!parts) return undefined;

  const [, module, service, text] = parts;
  for (const [isSuccess, pattern] of WITHOUT_ADDRESS) {
    const match = pattern.exec(text);
    if (match)
      return {
        fields: {},
        note: "unrelated",
        step: stepOf(module, service, isSuccess, match[1]),
      };
  }
  return undefined;
}
