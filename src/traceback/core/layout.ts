// Computes the positions of an attack graph's boxes and arrows, for the command and the dashboard.
import { Graph, layout } from "@dagrejs/dagre";
import { LimitError } from "../../errors.js";
import { DRAWN_ROUTERS_MAX } from "../../limits.js";
import type { AttackGraph, Hop } from "./messages.js";

export const LINE_HEIGHT = 17;

const LETTER_WIDTH = 7.6;
const PADDING = 10;

interface Point {
  readonly x: number;
  readonly y: number;
}

/** Its point is its centre. */
export interface Box extends Point {
  readonly width: number;
  readonly height: number;
  readonly role: "ingress" | "transit" | "gap";
  /** The first is the router's name. */
  readonly lines: readonly string[];
}

export interface Layout {
  readonly width: number;
  readonly height: number;
  readonly boxes: Box[];
  /** As SVG paths. */
  readonly arrows: string[];
}

/** The library keeps nodes in plain objects, where a router named `constructor` would not do. */
const nodeOf = (router: string): string => `+${router}`;

export function labelOf(hop: Hop, { ingress }: AttackGraph): Pick<Box, "role" | "lines"> {
  if (hop.state !== "seen") return { role: "gap", lines: [hop.router, hop.state] };

  const role = ingress.includes(hop.router) ? "ingress" : "transit";
  const kinds = new Set(hop.transforms.map((transform) => transform.split(" ")[0]));
  const traits = [...(role === "ingress" ? [role] : []), ...kinds].join(", ");
  const chance = `false ${spellChance(hop.falsePositive)}`;
  return { role, lines: [hop.router, ...(traits ? [traits] : []), chance] };
}

export function spellChance(chance: number): string {
  return chance < 0.001 ? chance.toExponential(0) : chance.toPrecision(2);
}

export function layOut(trace: AttackGraph): Layout {
  if (trace.routers.length > DRAWN_ROUTERS_MAX) {
    throw new LimitError(`a picture may have ${DRAWN_ROUTERS_MAX} routers; use --output dot`);
  }

  const graph = new Graph().setGraph({
    rankdir: "LR",
    ranksep: 36,
    nodesep: 20,
    marginx: 4,
    marginy: 4,
  });
  for (const hop of trace.hops) {
    const label = labelOf(hop, trace);
    const width = 2 * PADDING + LETTER_WIDTH * Math.max(...label.lines.map((line) => line.length));
    graph.setNode(nodeOf(hop.router), {
      ...label,
      width,
      height: PADDING + LINE_HEIGHT * label.lines.length,
    });
  }
  for (const [from, to] of trace.edges) graph.setEdge(nodeOf(from), nodeOf(to), {});
  layout(graph as Parameters<typeof layout>[0]);

  const pathOf = ({ points }: { points: Point[] }): string =>
    `M${points.map(({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;
  const { width, height } = graph.graph() as Pick<Layout, "width" | "height">;
  return {
    width: Math.ceil(width),
    height: Math.ceil(height),
    boxes: trace.routers.map((router) => graph.node(nodeOf(router)) as Box),
    arrows: graph.edges().map((edge) => pathOf(graph.edge(edge) as { points: Point[] })),
  };
}
