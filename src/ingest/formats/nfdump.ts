// Reads the output of `nfdump -o csv`, with the short column names of versions up to 1.7.4 or the
// long ones of later versions.
import type { Format } from "../format.js";
import { type Header, delimitedReader } from "../readers/delimited.js";

const common = {
  time: ["ts", "firstSeen"],
  src_ip: ["sa", "srcAddr"],
  src_port: ["sp", "srcPort"],
  dst_ip: ["da", "dstAddr"],
  dst_port: ["dp", "dstPort"],
  proto: ["pr"],
};

const HEADERS = ["ts,te,td,", "firstSeen,"];
const TRAILERS = ["Summary", "No matching flows"];

const isHeader = (line: string): boolean => HEADERS.some((start) => line.startsWith(start));
const headerOf = (line: string): Header => ({
  separator: ",",
  names: line.split(",").map((name) => name.trim()),
});

export const nfdump: Format = {
  names: ["nfdump"],
  recognises: ({ lines }) => isHeader(lines[0]),
  open: ({ lines }) =>
    delimitedReader(
      { format: "nfdump", fields: headerOf(lines[0]).names, common },
      {
        directives: [...HEADERS, ...TRAILERS],
        applyDirective: (line) => (isHeader(line) ? headerOf(line) : "ignore"),
      },
    ),
};
