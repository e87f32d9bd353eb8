// Reads AWS VPC flow logs. With a header the fields may be in any order. Without one they must be
// in the default order.
import { type Format, mostly } from "../format.js";
import { type Header, delimitedReader } from "../readers/delimited.js";

const DEFAULT_HEADER =
  "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes " +
  "start end action log-status";

/** An export from CloudWatch puts a time in front. */
const DEFAULT_ROW = /^(\S+Z )?\d \S+ eni-\w+( \S+){10} (OK|NODATA|SKIPDATA)$/;

const common = {
  time: ["start"],
  src_ip: ["srcaddr", "pkt-srcaddr"],
  src_port: ["srcport"],
  dst_ip: ["dstaddr", "pkt-dstaddr"],
  dst_port: ["dstport"],
  proto: ["protocol"],
};

const isHeader = (line: string): boolean =>
  /^[a-z][a-z\d -]*$/.test(line) && / /.test(line) && /\b(src|dst)addr\b/.test(line);
const headerOf = (line: string): Header => ({ separator: " ", names: line.trim().split(" ") });

export const vpc: Format = {
  names: ["vpc"],
  recognises: ({ lines }) => isHeader(lines[0]) || mostly(lines, DEFAULT_ROW),
  open({ lines: [first] }) {
    const given = isHeader(first) ? first : undefined;
    const header = headerOf(
      given ?? (/^\S+Z /.test(first) ? `timestamp ${DEFAULT_HEADER}` : DEFAULT_HEADER),
    );

    // Joined files repeat their headers, which begin with the name of a field.
    const directives = ["version ", `${header.names[0]} `];
    const schema = { format: "vpc", fields: header.names, common, wrapping: { unset: "-" } };
    return delimitedReader(schema, { header, directives, applyDirective: headerOf });
  },
};
