// Parses the headers of syslog lines: BSD (RFC 3164), the same with an RFC 3339 time, and RFC 5424.

/** The priority, with the length that syslog over TCP may put before it (RFC 6587). */
const PRIORITY = String.raw`(?:(?:\d{1,5} )?<\d{1,3}>)`;
const BSD_TIME = String.raw`(?:[A-Z][a-z]{2} ){1,2} ?\d\d? (?:\d{4} )?\d\d:\d\d:\d\d(?:\.\d+)?(?: \d{4})?`;
const ISO_TIME = String.raw`\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)?`;
const STAMP = new RegExp(`^${PRIORITY}?(?:${BSD_TIME}|${ISO_TIME}) `);

const STRUCTURED_DATA = String.raw`(?:-|(?:\[(?:[^\]"]|"(?:[^"\\]|\\.)*")*\])+)`;
const RFC_5424 = new RegExp(
  String.raw`^${PRIORITY}1 (\S+) (\S+) (\S+) \S+ \S+ ${STRUCTURED_DATA}(?: +\ufeff?|$)`,
);

/** The BSDs and BusyBox can name the facility, before or after the host, which may be missing. */
const FACILITY = String.raw`(?:<?[a-z\d]+\.(?:emerg|alert|crit|err|warn|warning|notice|info|debug)>? )?`;
const CLASSIC = new RegExp(
  String.raw`^${PRIORITY}?(${BSD_TIME}|${ISO_TIME}) ${FACILITY}(?:(\S*[^\s:]) )?${FACILITY}` +
    String.raw`([^\s:[]+)(?:\[\d+\])?: *(?:\[ID \d+ \S+\] )?`,
);

/** journalctl can write a month in any language, a weekday and a zone, or seconds since 1970. */
const JOURNAL_TIME =
  String.raw`\p{L}{3,5}\.? {1,3}\d\d? \d\d:\d\d:\d\d(?:\.\d+)?|\d{10}\.\d+|` +
  String.raw`[A-Z][a-z]{2} ${ISO_TIME} (?:[A-Z]{3,5}|[+-]\d{2,4})`;

/** The thread, type, activity, process and lifetime in `log show` of macOS, in place of a host. */
const MAC_COLUMNS = String.raw`0x[\da-f]+ +[A-Z][a-z]+ +0x[\da-f]+ +\d+ +\d+ +`;

/** Headers as journalctl and `log show` print them. grep may add a file name and a line number. */
const PRINTED = new RegExp(
  String.raw`^(?:[^\s:"]+:(?:\d+:)?)??(${BSD_TIME}|${ISO_TIME}|${JOURNAL_TIME}) +` +
    String.raw`(?:${MAC_COLUMNS}|(\S*[^\s:]) )([^\s:[]+)(?:\[\d+\])?: *(?:\([\w.]+\.dylib\) )?`,
  "u",
);

/** A fast path for the commonest header. It gives the same result as CLASSIC in half the time. */
const USUAL =
  /^([A-Z][a-z][a-z] [ \d]\d \d\d:\d\d:\d\d|\d{4}-[\dT:.+Z-]+) ([A-Za-z][\w-]*) ([\w-]+)(?:\[\d+\])?: (?! |\[ID)/;

/** A line's header, with its time, host and program as the groups 1 to 3. */
export function headerOf(line: string): RegExpExecArray | null {
  return USUAL.exec(line) ?? CLASSIC.exec(line) ?? RFC_5424.exec(line) ?? PRINTED.exec(line);
}

const PID = new RegExp(String.raw`^${PRIORITY}1 \S+ \S+ \S+ (\d+) |\[(\d+)\]:`);

/** Returns the process id in the text of a header, if it has one. */
export function pidIn(header: string): string | undefined {
  if (header.endsWith("]: ")) return header.slice(header.lastIndexOf("[") + 1, -3);

  const match = PID.exec(header);
  return match?.[1] ?? match?.[2];
}

/** Returns the priority and time at the start of a line, or an empty string. */
export function stampOf(line: string): string {
  return STAMP.exec(line)?.[0] ?? "";
}
