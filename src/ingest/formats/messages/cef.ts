// Parses ArcSight's Common Event Format: seven values between bars, and then `key=value` pairs.
import type { Fields } from "../../readers/entries.js";
import type { Grammar } from "./grammar.js";

const HEADER_FIELDS = [
  "deviceVendor",
  "deviceProduct",
  "deviceVersion",
  "deviceEventClassId",
  "name",
  "severity",
];
const HEADER = new RegExp(
  String.raw`^CEF: ?\d\|` + String.raw`((?:[^|\\]|\\.)*)\|`.repeat(5) + String.raw`([^|]*)(?:\||$)`,
);

/** Matches a key. A value may contain spaces, but its own equals signs are escaped. */
const KEY = /(?:^| )([\w.[\]-]+)=/g;

const ESCAPES: Partial<Record<string, string>> = { n: "\n", r: "\r" };
const unescape = (text: string): string =>
  text.replace(/\\([\\|=nr])/g, (_, sign: string) => ESCAPES[sign] ?? sign);

/** Removes the header before a CEF record. Any other line is returned unchanged. */
export function cutCefPrefix(line: string): string {
  const start = line.search(/CEF: ?\d\|/);
  // After a program's name and colon comes its message, where an attacker could plant a CEF record.
  return start > 0 && !/: \S|["=]/.test(line.slice(0, start)) ? line.slice(start) : line;
}

export const cefMessages: Grammar = {
  common: {
    time: ["rt", "start", "end"],
    src_ip: ["src", "sourceAddress", "c6a2"],
    src_port: ["spt", "sourcePort"],
    dst_ip: ["dst", "destinationAddress", "c6a3"],
    dst_port: ["dpt", "destinationPort"],
    proto: ["transportProtocol"],
    action: ["act", "deviceAction"],
    user: ["suser", "duser"],
    domain: ["dhost"],
    path: ["request"],
    signature: ["name"],
  },

  parse(message) {
    if (message[0] !== "C" || !message.startsWith("CEF:")) return undefined;
    const header = HEADER.exec(message);
    if (!header) return "malformed";

    const fields = Object.create(null) as Fields;
    const pieces = message.slice(header[0].length).split(KEY);
    for (let i = 1; i < pieces.length; i += 2) {
      // If the sender does not escape values, an attacker's text can add a second `src`.
      const value = unescape(pieces[i + 1]).trim();
      if (pieces[i] === "src" && (fields.src ?? value) !== value) return "ambiguousLine";
      fields[pieces[i]] ??= value;
    }
    // A device that fills every field writes 0.0.0.0 beside an IPv6 address.
    if (fields.src === "0.0.0.0" && fields.c6a2) delete fields.src;
    if (fields.dst === "0.0.0.0" && fields.c6a3) delete fields.dst;

    // Some devices add a `time` of their own, which is only the hour of the day.
    delete fields.time;
    HEADER_FIELDS.forEach((name, i) => (fields[name] = unescape(header[i + 1])));
    return { fields };
  },
};
