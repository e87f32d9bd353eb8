// Parses the filter log of pfSense and OPNsense: comma-separated values, whose order depends on the
// IP version.
import type { Grammar } from "./grammar.js";

const START = "rule subrule anchor tracker interface reason action direction ip_version";
const LAYOUTS: Partial<Record<string, string[]>> = {
  4: `${START} tos ecn ttl id offset flags proto proto_name length src_ip dst_ip`.split(" "),
  6: `${START} class flow_label hop_limit proto_name proto length src_ip dst_ip`.split(" "),
};
const HAVE_PORTS = ["6", "17", "132"];

export const filterlogMessages: Grammar = {
  programs: /^filterlog$/,
  common: {},

  parse(message) {
    const values = message.split(",");
    const layout = /^[46]$/.test(values[8]) ? LAYOUTS[values[8]] : undefined;
    if (!layout || !/^(in|out)/.test(values[7])) return undefined;
    if (values.length < layout.length) return "malformed";

    const fields = Object.fromEntries(layout.map((name, i) => [name, values[i]]));
    if (HAVE_PORTS.includes(fields.proto)) {
      [fields.src_port, fields.dst_port] = values.slice(layout.length);
    }
    return { fields };
  },
};
