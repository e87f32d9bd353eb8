// Reads a feed of domains in the form of a hosts file. The address on each line is only a sinkhole,
// so it never becomes an event.
import { type Format, mostly } from "../format.js";
import { entryReader } from "../readers/entries.js";

const ENTRY = /^(?:127\.0\.0\.1|0\.0\.0\.0|::1?)\s+([^\s#]+)(\s+[^\s#])?/;
const DOMAIN = /^[\w.-]+\.[a-z][\w-]*\.?$|^localhost$/i;

/**
 * Matches the entries for the machine itself, such as `localhost`, with which these files begin.
 */
const OWN_NAME = /^\S+\s+(local(host(\.localdomain)?)?|broadcasthost|ip6-\w+|0\.0\.0\.0)(\s|$)/;

export const hosts: Format = {
  names: ["hosts"],
  recognises: ({ lines }) =>
    mostly(
      lines.filter((line) => !line.startsWith("#")),
      (line) => DOMAIN.test(ENTRY.exec(line)?.[1] ?? "") && !line.includes('"'),
    ),
  open: () =>
    entryReader({ format: "hosts", fields: ["domain"], common: {}, isGeneral: true }, (line) => {
      if (line.startsWith("#") || OWN_NAME.test(line)) return "silent";

      const entry = ENTRY.exec(line);
      if (!entry) return "malformed";
      return { fields: { domain: entry[1] }, note: entry[2] ? "repeated" : undefined };
    }),
};
