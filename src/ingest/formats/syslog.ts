// Reads syslog files with BSD, RFC 3339 or RFC 5424 headers, or with none. A file may mix the
// messages of many programs, which `messages/` parses.
import { type Format, mostly } from "../format.js";
import type { LineParser } from "../readers/entries.js";
import { cutCefPrefix } from "./messages/cef.js";
import { messageSchema, readMessage } from "./messages/index.js";
import { withLogins } from "./messages/logins.js";
import { messageReader } from "./messages/reader.js";
import { headerOf, pidIn, stampOf } from "./syslog-header.js";
import { RepeatTracker } from "./syslog-repeats.js";

/** Makes a parser for one file. It remembers earlier lines, so it must be given them in order. */
function newParser(): LineParser {
  const repeats = new RepeatTracker();
  let hasHeaders = false;
  return withLogins((line) => {
    const header = headerOf(line);
    const repeated = !header || header[3] === "syslogd" ? repeats.read(line) : undefined;
    if (repeated) return repeated;

    // A CEF record has no program name before it, so the header's pattern may mistake `CEF` for
    // one.
    const entry = !header || header[3] === "CEF" ? parseBare(line) : parseHeaded(line, header);

    // Among lines with headers, one with none may be a client's text after a line break.
    if (header) hasHeaders = true;
    else if (hasHeaders && typeof entry !== "string") {
      entry.step = undefined;
      if (entry.evidence === "login") entry.evidence = "none";
    }

    repeats.remember(header?.[2], entry);
    return entry;
  });
}

function parseHeaded(line: string, header: RegExpExecArray): ReturnType<LineParser> {
  const entry = readMessage(header[3], line.slice(header[0].length));
  if (typeof entry === "string") return entry;

  entry.fields.logged = header[1];
  entry.fields.host = header[2];
  entry.fields.program = header[3];
  if (entry.step && !entry.step.isFinal) entry.step.pid = pidIn(header[0]);
  return entry;
}

/** Containers, `dmesg` and many senders of CEF write messages with no header, or one of their own. */
const parseBare: LineParser = (line) => {
  const stamp = stampOf(line);
  const message = cutCefPrefix(line);
  const entry = readMessage(undefined, message === line ? line.slice(stamp.length) : message);
  if (entry === "unrelated") return stamp || line.startsWith("-- ") ? entry : "malformed";

  if (typeof entry !== "string") entry.fields.logged = stamp.replace(/.*>/, "");
  return entry;
};

function format(names: string[], recognises: Format["recognises"]): Format {
  return {
    names,
    recognises,
    open: ({ lines }, settings) =>
      messageReader(messageSchema(names[0], lines.map(newParser())), newParser(), settings),
  };
}

export const cef = format(["cef"], ({ lines }) =>
  mostly(lines, (line) => cutCefPrefix(line).startsWith("CEF:")),
);

export const syslog = format(["syslog", "sshd", "iptables", "ufw", "filterlog"], ({ lines }) => {
  const isBareMessage = (line: string): boolean =>
    !line.startsWith("{") && typeof parseBare(line) !== "string";
  return mostly(lines, (line) => headerOf(line) !== null || isBareMessage(line));
});
