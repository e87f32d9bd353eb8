// A trace as text, JSON, DOT or SVG.
import { escapeControls, escapeMarkup } from "../../events/escapes.js";
import {
  type Box,
  LINE_HEIGHT,
  labelOf,
  layOut,
  spellChance,
} from "../../traceback/core/layout.js";
import type { AttackGraph, Hop } from "../../traceback/core/messages.js";
import { jsonText, renderTable } from "./rows.js";

export const RENDERERS = { text: asText, json: jsonText, dot: asDot, svg: asSvg };

const DETAILS_SHOWN = 4;

const COLOURS = {
  ingress: { fill: "#fdecea", line: "#b3261e" },
  transit: { fill: "#d5e5f8", line: "#0b62c4" },
  gap: { fill: "#ffffff", line: "#59636f" },
};

function asText(trace: AttackGraph): string {
  const nextOf = new Map<string, string[]>();
  for (const [from, to] of trace.edges) nextOf.set(from, [...(nextOf.get(from) ?? []), to]);

  const isSilent = ({ state }: Hop): boolean => state !== "not seen";
  const rows = [...trace.hops.toReversed(), ...trace.others.filter(isSilent)].map((hop) => [
    hop.router,
    hop.region,
    hop.state,
    hop.state === "seen" ? spellChance(hop.falsePositive) : "",
    nextOf.get(hop.router)?.join(", ") ?? "",
    detailsOf(hop, trace),
  ]);
  const unseen = trace.others.filter((hop) => !isSilent(hop));
  const names = (hops: readonly Hop[]): string => hops.map(({ router }) => router).join(", ");

  const lines = (...texts: string[]): string =>
    texts.map((text) => `${escapeControls(text)}\n`).join("");
  return [
    lines(
      `${trace.packet}, at ${trace.at}, ${trace.time}`,
      `Ingress: ${trace.ingress.join(", ")}`,
      "",
    ),
    ...renderTable([["router", "region", "answer", "false positive", "on to", ""], ...rows]),
    unseen.length > 0 ? lines("", `Not seen at ${names(unseen)}.`) : "",
    trace.notes.length > 0 ? lines("", ...trace.notes) : "",
  ].join("");
}

function detailsOf({ state, forms, transforms, why }: Hop, { packet }: AttackGraph): string {
  const isTranslator = transforms.some((transform) => transform.startsWith("NAT"));
  const shapes = isTranslator
    ? []
    : forms.filter((form) => form !== packet).map((form) => `as ${form}`);
  const details = [...shapes, ...transforms];
  const more = details.length > DETAILS_SHOWN ? [`${details.length - DETAILS_SHOWN} more`] : [];
  return [
    ...details.slice(0, DETAILS_SHOWN),
    ...more,
    ...(why && state !== "seen" ? [why] : []),
  ].join("; ");
}

/** A picture travels alone, so it carries the doubts. */
function captionOf({ packet, time, notes }: AttackGraph): string[] {
  return [`${packet}, ${time}`, ...notes];
}

function asDot(trace: AttackGraph): string {
  const quoted = (text: string): string => JSON.stringify(text);
  const nodes = trace.hops.map((hop) => {
    const { role, lines } = labelOf(hop, trace);
    const style = role === "gap" ? "dashed" : "filled";
    const look = `style=${style}, color="${COLOURS[role].line}", fillcolor="${COLOURS[role].fill}"`;
    return `${quoted(hop.router)} [label=${quoted(lines.join("\n"))}, ${look}]`;
  });
  const statements = [
    ...["rankdir=LR", `label=${quoted(captionOf(trace).join("\n"))}`, "node [shape=box]"],
    ...nodes,
    ...trace.edges.map((ends) => ends.map(quoted).join(" -> ")),
  ];
  return `digraph trace {\n${statements.map((statement) => `  ${statement};\n`).join("")}}\n`;
}

function asSvg(trace: AttackGraph): string {
  const { boxes, arrows, ...size } = layOut(trace);
  const caption = captionOf(trace);
  const top = LINE_HEIGHT * (caption.length + 1);
  const width = Math.max(size.width, ...caption.map((line) => 8 * line.length)) + 16;
  const height = top + size.height + 8;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="system-ui, sans-serif" font-size="13">
<marker id="tip" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="8" markerHeight="8" orient="auto"><path d="M0 0L8 4L0 8z" fill="#59636f"/></marker>
<rect width="100%" height="100%" fill="#fff"/>
${caption.map((line, i) => `<text x="12" y="${LINE_HEIGHT * (i + 1) + 4}">${escapeMarkup(line)}</text>`).join("\n")}
<g transform="translate(8 ${top})" text-anchor="middle">
${arrows.map((path) => `<path d="${path}" fill="none" stroke="#59636f" marker-end="url(#tip)"/>`).join("\n")}
${boxes.map(drawBox).join("\n")}
</g>
</svg>
`;
}

function drawBox({ x, y, width, height, role, lines }: Box): string {
  const { fill, line } = COLOURS[role];
  const dashes = role === "gap" ? ' stroke-dasharray="4 3"' : "";
  const texts = lines.map((text, i) => {
    const base = y + LINE_HEIGHT * (i + 0.75 - lines.length / 2);
    return `<text x="${x}" y="${base}"${i === 0 ? ' font-weight="bold"' : ""}>${escapeMarkup(text)}</text>`;
  });
  const place = `x="${x - width / 2}" y="${y - height / 2}" width="${width}" height="${height}"`;
  return `<rect ${place} rx="5" fill="${fill}" stroke="${line}"${dashes}/>${texts.join("")}`;
}
