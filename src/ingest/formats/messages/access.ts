// Parses the access log lines that a web server sends to syslog.
import type { Fields } from "../../readers/entries.js";
import { unescapeBytes } from "../../readers/escapes.js";
import type { Request } from "../requests/request.js";
import type { Grammar } from "./grammar.js";

const QUOTED = String.raw`"((?:[^"\\]|\\.)*)"`;
/** Apache escapes a quote in a user's name, and writes two quotes for an empty name. */
const USER = String.raw`(?:""|((?:[^"\\]|\\.)+))`;
const LINE = new RegExp(
  String.raw`^(\S+) \S+ ${USER} \[[\w/:+ .-]{19,35}\] ${QUOTED} (\S+) (\S+)(?: ${QUOTED} ${QUOTED}(?: ${QUOTED})?)?`,
);
const NAMES = [
  "src_ip",
  "user",
  "request",
  "status",
  "bytes",
  "referer",
  "user_agent",
  "forwarded_for",
];

export const accessMessages: Grammar = {
  evidence: "request",
  programs: /^(nginx|apache2?|httpd)/,
  common: { path: ["uri"] },

  parse(message) {
    const values: (string | undefined)[] | undefined = LINE.exec(message)?.slice(1);
    if (!values) return undefined;

    const fields = Object.fromEntries(
      values.map((value = "-", i) => [NAMES[i], value === "-" ? "" : unescapeBytes(value)]),
    );
    [fields.method, fields.uri] = fields.request.split(" ");
    return { fields };
  },
};

/** The request in the fields of such a message, and of its header. */
export function requestOf(fields: Fields): Request {
  const { src_ip: peer = "", user = "", status = "", forwarded_for: forwarded = "" } = fields;
  const { host, program, method, uri, logged: time = "" } = fields;
  const details = () => ({ target: [host, program, method, uri].join(" "), time });
  return { peer, user, status, forwarded, details };
}
