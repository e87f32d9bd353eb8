// The common and combined access logs of Apache and nginx, with a virtual host or forwarded
// addresses in front, or forwarded addresses behind.
import { withKernel } from "../../kernel/scratch.js";
import { ACCESS_FIELDS, splitAccess } from "../../kernel/splitters.js";
import { type Format, type Sink, columnsFrom, lineFinderOf, mostly } from "../format.js";
import { noteOf } from "../notes.js";
import { rewriteColumn } from "../readers/cells.js";
import { unescapeBytes } from "../readers/escapes.js";
import { EVIDENCE_SOURCES, evidenceIn } from "./access-evidence.js";
import { type AccessLayout, forwardedIn, layoutOf, partsOf } from "./access-layout.js";
import { RequestMarker } from "./requests/index.js";
import { ProxyDetector } from "./requests/proxy-detector.js";

const PEER = ACCESS_FIELDS.indexOf("remote_addr");
const TAIL = ACCESS_FIELDS.indexOf("forwarded_for");

export const access: Format = {
  names: ["access", "nginx", "apache"],
  recognises: ({ lines }) => mostly(lines, (line) => partsOf(line) !== undefined),
  open({ lines }, settings = {}) {
    const layout = layoutOf(lines);
    const { forwardedAt, barePeer } = layout;
    const proxy = layout.proxy ?? publicProxyIn(lines, layout);
    const marker = new RequestMarker(settings);
    const names = ACCESS_FIELDS.with(0, forwardedAt === "front" ? "forwarded_for" : "vhost");

    return {
      format: "access",
      evidence: "request",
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
          // The fields that show a row's evidence follow those that the sink wants.
          const extra = sink.wantsEvidence ? EVIDENCE_SOURCES : [];
          const table = splitAccess(scratch, block, [...sources, ...extra]);
          const evidence = sink.wantsEvidence
            ? evidenceIn(
                table.copyColumns(extra.map((_, i) => sources.length + i)),
                layout,
                marker,
                sink.notes,
              )
            : undefined;
          if (proxy !== undefined && !sink.notes.has("sparedProxy")) suggestTrust(proxy, sink);

          sources.forEach((field, column) => {
            if (field === PEER && barePeer) rewriteColumn(table, column, barePeer);
            if (field === TAIL) rewriteColumn(table, column, (tail) => forwardedIn(tail, layout));
          });
          sink.take({
            table,
            evidence,
            dropReasons: table.dropReasons(),
            exampleOf: lineFinderOf(block),
          });
        });
      },
    };
  },
};

/** Looks only at the sample, so that a reader which wants no evidence pays nothing for each line. */
function publicProxyIn(lines: readonly string[], layout: AccessLayout): string | undefined {
  const detector = new ProxyDetector();
  for (const { front, peer: word, tail } of lines.flatMap((line) => partsOf(line) ?? [])) {
    const peer = layout.barePeer?.(word) ?? word;
    const forwarded = layout.forwardedAt === "front" ? front : forwardedIn(tail, layout);
    if (detector.add({ peer, forwarded, user: "", status: "" })) return peer;
  }
  return undefined;
}

/** Whoever asks for the source, and not for the header, gets the proxy in place of its clients. */
function suggestTrust(proxy: string, sink: Sink): void {
  const wants = (field: string): boolean => columnsFrom(sink, field).length > 0;
  if (wants("remote_addr") && !wants("forwarded_for") && !sink.notes.has("behindProxy"))
    sink.notes.add(noteOf("behindProxy", 0, proxy));
}
