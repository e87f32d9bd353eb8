// This folder parses the messages that syslog and the journal carry, with one `Grammar` for each
// kind. A format removes a line's header and calls `readMessage`, which tries the grammars that
// apply to the program, in order. To add a kind of message, write its grammar and list it here.
import { joinCommon } from "../../fields.js";
import type { Schema } from "../../format.js";
import type { NoteKind } from "../../notes.js";
import type { Entry } from "../../readers/entries.js";
import { accessMessages } from "./access.js";
import { alertMessages } from "./alert.js";
import { cefMessages } from "./cef.js";
import { dovecotMessages } from "./dovecot.js";
import { fail2banMessages } from "./fail2ban.js";
import { filterlogMessages } from "./filterlog.js";
import type { Grammar } from "./grammar.js";
import { iptablesMessages } from "./iptables.js";
import { jsonMessages } from "./json.js";
import { pamMessages } from "./pam.js";
import { sshdMessages } from "./sshd.js";

const GRAMMARS: readonly Grammar[] = [
  sshdMessages,
  pamMessages,
  dovecotMessages,
  cefMessages,
  iptablesMessages,
  filterlogMessages,
  fail2banMessages,
  alertMessages,
  accessMessages,
  jsonMessages,
];

/** Builds a file's schema from the fields of the entries in its sample. */
export function messageSchema(format: string, entries: readonly (Entry | NoteKind)[]): Schema {
  const seen = new Set(
    entries.flatMap((entry) => (typeof entry === "string" ? [] : Object.keys(entry.fields))),
  );
  return {
    format,
    fields:
      seen.size > 0
        ? [...seen]
        : ["logged", "host", "program", "src_ip", "src_port", "user", "action"],
    // A message's own time is better than the time at which it was logged.
    common: joinCommon([...GRAMMARS.map((grammar) => grammar.common), { time: ["logged"] }]),
  };
}

/** rsyslog's way of writing a message that came several times in a row. */
const REPEATED = /^message repeated (\d+) times: \[ ?(.*)\]$/s;

/** How rsyslog writes the carriage return with which some senders end a message. */
const ESCAPED_RETURN = "#015";

/**
 * The size of the cache below. A few programs write most of a log, and a short list beats a Map.
 */
const PROGRAMS_REMEMBERED = 12;
const recent: { program: string | undefined; grammars: readonly Grammar[] }[] = [];

function grammarsOf(program: string | undefined): readonly Grammar[] {
  for (const known of recent) if (known.program === program) return known.grammars;

  const grammars = GRAMMARS.filter(
    ({ programs }) => program === undefined || (programs?.test(program) ?? true),
  );
  recent.unshift({ program, grammars });
  recent.splice(PROGRAMS_REMEMBERED);
  return grammars;
}

/** Parses a program's message. If the program is unknown, every grammar is tried. */
export function readMessage(program: string | undefined, given: string): Entry | NoteKind {
  const text = given.endsWith(ESCAPED_RETURN) ? given.slice(0, -ESCAPED_RETURN.length) : given;
  const repeated = text[0] === "m" && REPEATED.exec(text);
  const message = repeated ? repeated[2].trim() : text;
  for (const grammar of grammarsOf(program)) {
    const entry = grammar.parse(message, program);
    if (entry === undefined) continue;

    if (typeof entry === "string") return entry;
    entry.evidence ??= grammar.evidence;
    if (repeated) entry.hits = (entry.hits ?? 1) * Number(repeated[1]);
    return entry;
  }
  return "unrelated";
}
