// Reads Zeek's logs, in their tab-separated form and as JSON.
import type { Format } from "../format.js";
import { type Header, delimitedReader } from "../readers/delimited.js";
import { unescapeBytes } from "../readers/escapes.js";
import { jsonFormat } from "../readers/json-lines.js";

const common = {
  time: ["ts"],
  src_ip: ["id.orig_h", "id_orig_h", "src"],
  src_port: ["id.orig_p", "id_orig_p"],
  dst_ip: ["id.resp_h", "id_resp_h", "dst"],
  dst_port: ["id.resp_p", "id_resp_p", "p"],
  user: ["username"],
  domain: ["query", "server_name", "host"],
  path: ["uri"],
  signature: ["note"],
};

function applyDirective(line: string, header: Header | undefined): Header | undefined {
  if (line.startsWith("#separator "))
    return { separator: unescapeBytes(line.slice(11)), names: [] };
  if (!line.startsWith("#fields")) return header;

  const separator = line.charAt("#fields".length) || "\t";
  return { separator, names: line.split(separator).slice(1) };
}

export const zeek: Format = {
  names: ["zeek"],
  recognises: ({ lines }) => lines.some((line) => /^#(separator |fields\t)/.test(line)),
  open({ lines }) {
    const fields = lines
      .filter((line) => line.startsWith("#fields"))
      .flatMap((line) => applyDirective(line, undefined)?.names ?? []);
    const unescape = (text: string): string => (text === "(empty)" ? "" : unescapeBytes(text));
    const wrapping = { unset: "-", escape: "\\", special: "(" };

    return delimitedReader(
      { format: "zeek", fields, common, wrapping, unescape },
      { directives: ["#"], applyDirective: applyDirective },
    );
  },
};

export const zeekJson = jsonFormat("zeek-json", ["ts", "id.orig_h"], common);
