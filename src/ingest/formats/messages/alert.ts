// Parses the one-line alerts of Suricata and Snort.
import type { Grammar } from "./grammar.js";

const START = /^(?:\[(\w+)\] )?(?:\[\*\*\] )?\[\d+:(\d+):\d+\]:? /;
const END =
  /\[Priority: (\d+)\]:? (?:\[AppID: [^\]]*\] )?\{(?:PROTO:)?([^\s{}]+)\} (\S+) -> (\S+)$/;

/** Suricata writes a port after every address. Snort does so only for protocols that have them. */
function endpoint(text: string, hasPorts: boolean): [address: string, port?: string] {
  const colon = text.lastIndexOf(":");
  const colons = text.split(":").length - 1;
  const isSuffixed = hasPorts || (text.includes(".") ? colon > text.indexOf(".") : colons === 8);
  if (!isSuffixed || colon < 0) return [text];
  return [text.slice(0, colon), hasPorts ? text.slice(colon + 1) : undefined];
}

export const alertMessages: Grammar = {
  programs: /^(suricata|snort)$/,
  common: {},

  parse(message) {
    const start = START.exec(message);
    if (!start) return undefined;

    // An alert about a frame that could not be decoded has no addresses.
    const end = END.exec(message);
    if (!end) return message.includes("[Raw pkt:") ? "unrelated" : "malformed";

    const [, priority, proto, source, destination] = end;
    const hasPorts = /^(TCP|UDP|SCTP)$/.test(proto);
    const [src_ip, src_port] = endpoint(source, hasPorts);
    const [dst_ip, dst_port] = endpoint(destination, hasPorts);

    const [text, classification] = message
      .slice(start[0].length, end.index)
      .split("[Classification: ") as [string, string?];
    const signature = text
      .replace("[**]", "")
      .trim()
      .replace(/^"(.*)"$/, "$1");
    const action = /^(drop|block|reject)$/i.test(start[1]) ? "block" : "allow";
    const fields = {
      src_ip,
      src_port,
      dst_ip,
      dst_port,
      proto,
      action,
      signature,
      sid: start[2],
      priority,
      classification: classification?.trim().slice(0, -1),
    };
    return { fields };
  },
};
