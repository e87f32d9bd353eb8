// Parses OpenSSH's messages about clients.
//
// A client chooses its user name, and can send the same one to every monitor, so the threshold is
// no defence against a name that looks like an address. Each message's pattern is therefore
// anchored on the side that the client does not control. Where the client controls text on both
// sides, a line with more than one possible address is skipped.
import type { Evidence } from "../../format.js";
import type { Grammar } from "./grammar.js";

/**
 * `fail`: a wrong password or user. `probe`: the client left or was refused before logging in.
 * `allow`: it logged in. `try`: a step towards a login. `leave`: a logout, or a probe if marked
 * [preauth]. `close`: a probe that left before the key exchange, or a logout if that address has
 * logged in.
 */
type Action = "fail" | "probe" | "allow" | "try" | "leave" | "close";

/** The pieces that the patterns below name in angle brackets. */
const PIECES: Record<string, string> = {
  PEER: "(?:(?:invalid |authenticating )?user <USER> )?<ADDRESS> port <PORT>",
  MAYBE_PORT: "(?: port <PORT>)?",
  END: String.raw`(?: ssh\d?)?(?: \[preauth\])?$`,
  USER: "(.*)",
  ADDRESS: String.raw`([^ \]]+)`,
  PORT: String.raw`(\d+)`,
  /** The client's text may follow. */
  MORE: "(?: |$)",
};

/** The first pattern that fits is taken. A bar separates a pattern's possible first words. */
// prettier-ignore
const MESSAGES: [Action, firstWords: string, rest: string][] = [
  ["fail", "Failed", "(?:password|keyboard-interactive[^ ]*) for (?:invalid user |illegal user )?<USER> from <ADDRESS> port <PORT><END>"],
  ["fail", "Failed", "[^ ]+ for (?:invalid|illegal) user <USER> from <ADDRESS> port <PORT><MORE>"],
  // A client offers its keys one by one, so an administrator's login has such failures too.
  ["try", "Failed|Postponed|Partial", "[^ ]+ for <USER> from <ADDRESS> port <PORT><MORE>"],
  ["allow", "Accepted", "[^ ]+ for <USER> from <ADDRESS> port <PORT><MORE>"],
  ["fail", "Invalid|Illegal", "user <USER> from <ADDRESS><MAYBE_PORT><END>"],
  ["fail", "PAM:", "[A-Za-z ]+? for (?:illegal user )?<USER> from <ADDRESS>(?: via [^ ]+)?<END>"],
  ["fail", "maximum", "authentication attempts exceeded for (?:invalid user )?<USER> from <ADDRESS> port <PORT><END>"],
  ["fail", "User", "<USER> from <ADDRESS> not allowed because "],
  ["fail", "ROOT", "LOGIN REFUSED FROM <ADDRESS><MAYBE_PORT><END>"],
  ["leave", "Received", "disconnect from <ADDRESS> port <PORT>: ?\\d+:"],
  ["leave", "Received", "disconnect from <ADDRESS>: \\d+:"],
  ["close", "Connection", "(?:closed|reset) by <ADDRESS> port <PORT>$"],
  ["leave", "Disconnected|Connection", "(?:from|closed by|reset by) <PEER><END>"],
  ["leave", "Disconnected|Connection", "(?:from|closed by|reset by) <ADDRESS><END>"],
  ["leave", "Connection", "from <PEER> timed out<END>"],
  ["leave", "Disconnecting", "<PEER>:<MORE>"],
  ["leave", "ssh_dispatch_run_fatal:", "Connection from <PEER>:<MORE>"],
  ["probe", "Did", "not receive identification string from <ADDRESS><MAYBE_PORT>$"],
  ["probe", "Bad", "protocol version identification '.*' from <ADDRESS><MAYBE_PORT>$"],
  ["probe", "Unable", "to negotiate with <ADDRESS><MAYBE_PORT>: "],
  ["probe", "banner", "exchange: Connection from <ADDRESS> port <PORT>: "],
  ["probe", "Timeout", "before authentication for (?:connection from )?<ADDRESS><MAYBE_PORT>(?: to .*|, pid .*)?$"],
  ["probe", "drop", "connection #\\d+ from \\[<ADDRESS>\\]:<PORT> on [^ ]+ (?:penalty: |(?:past )?Max[Ss]tartups)"],
  ["probe", "probed|scanned", "from <ADDRESS><MAYBE_PORT> with "],
  ["probe", "Protocol", "major versions differ for <ADDRESS><MAYBE_PORT>: "],
  ["probe", "refused", "connect from [^ ]+ \\(<ADDRESS>\\)$"],
  ["probe", "refused", "connect from <ADDRESS>$"],
];

interface Rule {
  readonly action: Action;
  readonly pattern: RegExp;
  readonly isOpenEnded: boolean;
  /** The number of each value's group. Named groups would take twice as long. */
  readonly user: number;
  readonly address: number;
  readonly port: number;
}

function ruleOf(action: Action, firstWords: string, rest: string): Rule {
  const groups: string[] = [];
  const expand = (text: string): string =>
    text.replace(/<([A-Z_]+)>/g, (_, piece: string) => {
      if (["USER", "ADDRESS", "PORT"].includes(piece)) groups.push(piece);
      return expand(PIECES[piece]);
    });

  const pattern = new RegExp(`^(?:${firstWords}) ${expand(rest)}`, "s");
  const numberOf = (piece: string): number =>
    1 + (groups.includes(piece) ? groups.indexOf(piece) : groups.length);
  const isOpenEnded = rest.endsWith("<MORE>");
  return {
    action,
    pattern,
    isOpenEnded,
    user: numberOf("USER"),
    address: numberOf("ADDRESS"),
    port: numberOf("PORT"),
  };
}

/** The rules, indexed by the character code of a message's first letter. */
const RULES: (Rule[] | undefined)[] = [];
for (const [action, firstWords, rest] of MESSAGES) {
  const rule = ruleOf(action, firstWords, rest);
  for (const code of new Set(firstWords.split("|").map((word) => word.charCodeAt(0)))) {
    RULES[code] ??= [];
    RULES[code].push(rule);
  }
}

/**
 * sshd cuts a message at 500 bytes, after escaping unprintable bytes as up to five characters each.
 * A user name made of those can push the real address off the end. Trailing spaces are trimmed, so
 * a cut message can be shorter than 500 bytes, but never shorter than this.
 */
const MAYBE_CUT_LENGTH = 350;

/**
 * `Invalid user` is exempt: it always has room for the address, so such a client is still counted.
 */
const mayBeCut = (message: string): boolean =>
  message.length >= MAYBE_CUT_LENGTH && message.includes("\\") && !message.startsWith("Invalid ");

const REFUSAL = {
  module: "sshd",
  service: "sshd:auth",
  isSuccess: false,
  isFinal: true,
  user: undefined,
  pid: undefined,
};
export const ACCEPTANCE = { ...REFUSAL, isSuccess: true };

function evidenceOf(action: Action, user: string | undefined): Evidence {
  if (action === "allow") return "login";
  // An uptime check also connects and leaves. One that has named a user has tried to log in.
  return action === "fail" || (action === "probe" && user) ? "failure" : "none";
}

const COLON = 0x3a;

export const SSHD_PROGRAMS = /(^|\/)sshd(-session|-auth)?$/;

export const sshdMessages: Grammar = {
  programs: SSHD_PROGRAMS,
  common: {},

  parse(text) {
    const hasLevel = text.charCodeAt(5) === COLON && /^(error|fatal): /.test(text);
    const message = hasLevel ? text.slice(7) : text;
    for (const rule of RULES[message.charCodeAt(0)] ?? []) {
      const match = rule.pattern.exec(message);
      if (!match) continue;
      if (rule.isOpenEnded && message.split(/ port \d/, 3).length > 2) return "ambiguousLine";
      if (mayBeCut(message) && match.at(rule.user) !== undefined) return "ambiguousLine";

      const action =
        rule.action === "leave" && message.endsWith("[preauth]") ? "probe" : rule.action;
      const fields = {
        src_ip: match[rule.address],
        src_port: match[rule.port],
        user: match[rule.user],
        action: action === "close" ? "probe" : action,
      };
      // All entries have the same properties, which keeps the code that reads them fast.
      return {
        fields,
        evidence: evidenceOf(action, fields.user),
        isBenign: action !== "fail" && fields.action !== "probe",
        mayBeLogout: action === "close",
        step: action === "fail" ? REFUSAL : action === "allow" ? ACCEPTANCE : undefined,
      };
    }
    return undefined;
  },
};
