// Reads the fast.log alert file of Suricata and Snort.
import { type Format, mostly } from "../format.js";
import { entryReader } from "../readers/entries.js";
import { alertMessages } from "./messages/alert.js";

/** Snort leaves the year out, unless it is told not to. */
const HEADER =
  /^(\d\d)\/(\d\d)(?:\/(\d{4}|\d\d))?-(\d\d:\d\d:\d\d\.\d+) +(?=(?:\[\w+\] )?\[\*\*\])/;
const FIELDS =
  "time src_ip src_port dst_ip dst_port proto action signature sid classification priority".split(
    " ",
  );
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

export const fastLog: Format = {
  names: ["fast"],
  recognises: ({ lines }) => mostly(lines, HEADER),
  open: () =>
    entryReader({ format: "fast", fields: FIELDS, common: {}, isDayFirst: false }, (line) => {
      const header = HEADER.exec(line);
      const entry = header && alertMessages.parse(line.slice(header[0].length));
      if (!entry || typeof entry === "string") return entry ?? "malformed";

      // Snort 3 puts a two-digit year first. It was released after 2012, so that year is never a
      // month.
      const [, first, second, third, clock] = header;
      const isYearFirst = Number(first) > 12;
      const [month, day, year] = isYearFirst ? [second, third, first] : [first, second, third];
      entry.fields.time = year
        ? `${month}/${day}/${year} ${clock}`
        : `${MONTHS[Number(month) - 1]} ${day} ${clock}`;
      return entry;
    }),
};
