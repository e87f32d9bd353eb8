// Reads the W3C extended log format, which IIS, the Windows firewall and CloudFront write.
import { type Format, columnsFrom } from "../format.js";
import { rewriteColumn } from "../readers/cells.js";
import {
  DATE_AND_TIME,
  type Header,
  dateAndTimeAt,
  delimitedReader,
} from "../readers/delimited.js";
import { Calendar } from "./w3c-calendar.js";

const FIELDS = /^#Fields: */;

/**
 * These servers write `+` for a space and never quote, so any quote in a row came from a client.
 */
const NEVER_QUOTES = /^#Software: Microsoft (Internet Information Services|HTTP API)/;

const common = {
  time: [DATE_AND_TIME],
  src_ip: ["c-ip", "src-ip"],
  src_port: ["c-port", "src-port"],
  dst_ip: ["s-ip", "dst-ip"],
  dst_port: ["s-port", "dst-port"],
  proto: ["protocol"],
  user: ["cs-username"],
  domain: ["cs-host", "x-host-header"],
  path: ["cs-uri-stem"],
  forwarded_for: ["X-Forwarded-For", "x-forwarded-for", "cs(X-Forwarded-For)"],
};

const namesIn = (line: string): string[] =>
  line
    .replace(FIELDS, "")
    .trim()
    .split(/[\s,]+/);

export const w3c: Format = {
  names: ["w3c", "iis"],
  recognises: ({ lines }) => lines.some((line) => FIELDS.test(line)),
  open({ lines }) {
    const body = lines.slice(lines.findIndex((line) => FIELDS.test(line)) + 1);
    const row = body.find((line) => !line.startsWith("#")) ?? "";
    const isCommas = lines.some((line) => FIELDS.test(line) && line.includes(","));
    const separator = isCommas ? "," : row.includes("\t") ? "\t" : " ";

    const quotes = !lines.some((line) => NEVER_QUOTES.test(line));
    let calendar = new Calendar();

    // A server writes new directives when it restarts, perhaps with other fields.
    const applyDirective = (line: string, header: Header | undefined): Header | undefined => {
      calendar.applyDirective(line);
      return FIELDS.test(line) ? { separator, names: namesIn(line), quotes } : header;
    };

    const schema = {
      format: "w3c",
      fields: lines.filter((line) => FIELDS.test(line)).flatMap(namesIn),
      common,
      wrapping: { unset: "-", quote: '"' },
      zone: lines.includes("#Time Format: Local") ? undefined : "UTC",
    };
    return delimitedReader(schema, {
      directives: ["#"],
      applyDirective: applyDirective,
      adjustRows(table, rows, sink, { names }) {
        if (dateAndTimeAt(names) >= 0) return;

        // Every time column covers the same rows, so each must start from the same date.
        const start = calendar;
        for (const column of columnsFrom(sink, "time")) {
          calendar = start.copy();
          rewriteColumn(table, column, (clock) => calendar.addDate(clock), rows);
        }
      },
    });
  },
};
