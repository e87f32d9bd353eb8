// The common and combined access logs of Apache and nginx, with a virtual host or forwarded
// addresses in front, or forwarded addresses behind.
import { withKernel } from "../../kernel/scratch.js";
import { ACCESS_FIELDS, splitAccess } from "../../kernel/splitters.js";
import { type Format, linesOf, mostly } from "../format.js";
import { isAddress } from "../guess-fields.js";
import { unescapeBytes } from "../readers/escapes.js";

const TIME_AND_REQUEST = / \[[\w/:+ .-]{19,35}\] "/;

/** What stands before the peer, or undefined for another kind of line. */
function frontOf(line: string): string | undefined {
  const head = line.slice(0, Math.max(0, line.search(TIME_AND_REQUEST)));
  const words = head.split(" ");

  // A program's name in a syslog header ends in a colon, and a stranger's text may follow it.
  if (words.length < 3 || words.some((word) => /[^:]:$/.test(word))) return undefined;
  return words.slice(0, Math.max(0, words.indexOf("-") - 1)).join(" ");
}

export const access: Format = {
  names: ["access", "nginx", "apache"],
  recognises: ({ lines }) => mostly(lines, (line) => frontOf(line) !== undefined),
  open({ lines }) {
    const isForwarded = lines.some((line) =>
      isAddress((frontOf(line) ?? "").replace(/^"|[", ].*/g, "")),
    );
    const names = ACCESS_FIELDS.with(0, isForwarded ? "forwarded_for" : "vhost");

    return {
      format: "access",
      fields: [...new Set(names)],
      common: {
        time: ["time_local"],
        src_ip: ["remote_addr"],
        user: ["remote_user"],
        path: ["uri"],
      },
      wrapping: { unset: "-", escape: "\\", quote: '"' },
      unescape: unescapeBytes,
      read(block, sink) {
        withKernel((_, scratch) => {
          const sources = sink.sources.map((fields) =>
            names.findIndex((name) => fields.includes(name)),
          );
          const table = splitAccess(scratch, block, sources);
          sink.take({ table, fates: table.fates(), exampleOf: (row) => linesOf(block)[row] });
        });
      },
    };
  },
};
