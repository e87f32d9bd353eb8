// Draws a figure as a self-contained SVG, with its title, setting, legend and panels.
import type * as Plotting from "@observablehq/plot";
import { escapeMarkup } from "../events/escapes.js";
import { type Figure, type Panel, type Point, short } from "./figure.js";

type Plot = typeof Plotting;

const PANEL_WIDTH = 470;
const PANEL_HEIGHT = 300;
const PANEL_TITLE_HEIGHT = 26;
const PADDING = 16;

/** Okabe and Ito's colours, which the colour-blind can tell apart, each with a symbol of its own. */
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const SYMBOLS = ["circle", "square", "triangle", "diamond", "cross", "star"] as const;
const GLYPHS = ["●", "■", "▲", "◆", "✚", "★"];

export async function drawFigure(figure: Figure): Promise<string> {
  const [plot, { parseHTML }] = await Promise.all([
    import("@observablehq/plot"),
    import("linkedom"),
  ]);
  const { document } = parseHTML("<html></html>") as unknown as { document: never };

  const series = [
    ...new Set(figure.panels.flatMap((panel) => panel.points.map((point) => point.series))),
  ];
  const width = 2 * (PANEL_WIDTH + PADDING);
  const top = 84;
  const rowHeight = PANEL_HEIGHT + PANEL_TITLE_HEIGHT + PADDING;
  const height = top + Math.ceil(figure.panels.length / 2) * rowHeight;
  const panelWidth = figure.panels.length === 1 ? 1.5 * PANEL_WIDTH : PANEL_WIDTH;

  const hasGaps = figure.panels.some(
    ({ y, points }) => y.isLog && points.some((point) => point.y === 0),
  );

  const panels = figure.panels.map((panel, i) => {
    const options = {
      ...optionsOf(plot, panel, series),
      document,
      width: panelWidth,
      height: PANEL_HEIGHT,
    };
    const drawn = (plot.plot(options) as unknown as { outerHTML: string }).outerHTML.replace(
      /<style>.*?<\/style>/s,
      "",
    );
    const place = `translate(${PADDING + (i % 2) * PANEL_WIDTH} ${top + Math.floor(i / 2) * rowHeight})`;
    const title = text(panel.title, 0, 14, 'font-size="13" font-weight="bold"');
    return `<g transform="${place}">${title}<g transform="translate(0 ${PANEL_TITLE_HEIGHT})">${drawn.replace('font-size="10"', 'font-size="12"')}</g></g>`;
  });

  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" height="${height}" role="img" font-family="system-ui, sans-serif" color="#222" fill="#222">`,
    `<title>${escapeMarkup(figure.title)}</title><rect width="${width}" height="${height}" fill="#fff"/>`,
    text(figure.title, PADDING, 26, 'font-size="17" font-weight="bold"'),
    text(
      figure.setting + (hasGaps ? "; no point where none was seen" : ""),
      PADDING,
      46,
      'font-size="12" fill="#555"',
    ),
    legendOf(series, isBars(figure.panels[0])),
    ...panels,
    "</svg>\n",
  ].join("\n");
}

function text(content: string, x: number, y: number, attributes: string): string {
  return `<text x="${x}" y="${y}" ${attributes}>${escapeMarkup(content)}</text>`;
}

function legendOf(series: readonly string[], hasBars: boolean): string {
  const entries = series.map((name, i) => {
    return `<tspan dx="${i === 0 ? 0 : 18}" fill="${COLOURS[i]}">${hasBars ? "■" : GLYPHS[i]}</tspan><tspan dx="5">${escapeMarkup(name)}</tspan>`;
  });
  return `<text x="${PADDING}" y="69" font-size="13">${entries.join("")}</text>`;
}

function isBars({ points }: Panel): boolean {
  return typeof points[0].x === "string";
}

function optionsOf(plot: Plot, panel: Panel, series: readonly string[]): Plotting.PlotOptions {
  const color = { domain: series, range: COLOURS };
  // Zero has no place on a logarithmic axis.
  const points = panel.points.filter((point) => !panel.y.isLog || point.y > 0);
  return isBars(panel)
    ? { color, ...barsOf(plot, panel, points) }
    : { color, ...linesOf(plot, panel, points, series) };
}

/** Whole powers of ten around some values, with a tick at each. */
function decades(values: readonly number[]): Plotting.ScaleOptions {
  const low = Math.floor(Math.log10(Math.min(...values)));
  const high = Math.max(low + 1, Math.ceil(Math.log10(Math.max(...values))));
  const ticks = Array.from({ length: high - low + 1 }, (_, i) => Number(`1e${low + i}`));
  return { type: "log", domain: [ticks[0], ticks[high - low]], ticks };
}

function linesOf(
  plot: Plot,
  { x, y }: Panel,
  points: Point[],
  series: readonly string[],
): Plotting.PlotOptions {
  const xs = [...new Set(points.map((point) => Number(point.x)))].sort((a, b) => a - b);
  const ys = points.map((point) => point.y);
  const low = (point: Point): number =>
    Math.max(point.y - (point.margin ?? 0), y.isLog ? point.y / 2 : 0);
  const shared = { labelAnchor: "center", labelArrow: "none", tickFormat: short } as const;

  return {
    marginLeft: 88,
    marginBottom: 44,
    marginRight: 28,
    marginTop: 10,
    symbol: { domain: series, range: SYMBOLS },
    x: { type: x.isLog ? "log" : "linear", inset: 12 },
    y: {
      ...shared,
      label: y.label,
      grid: true,
      ...(y.isLog ? decades(ys) : { zero: true, nice: true }),
    },
    marks: [
      plot.axisX(xs, { ...shared, label: x.label, text: short }),
      plot.line(points, { x: "x", y: "y", stroke: "series", strokeWidth: 1.8 }),
      plot.ruleX(points, {
        x: "x",
        y1: low,
        y2: (point: Point) => point.y + (point.margin ?? 0),
        stroke: "series",
        clip: true,
      }),
      plot.dot(points, { x: "x", y: "y", fill: "series", symbol: "series", r: 3.5 }),
      plot.text(
        points.filter((point) => point.note),
        { x: "x", y: "y", text: "note", fill: "series", dy: -12 },
      ),
    ],
  };
}

function barsOf(plot: Plot, { y }: Panel, points: Point[]): Plotting.PlotOptions {
  const scale = decades(points.flatMap((point) => [0.9 * point.y, point.y]));
  const [start] = scale.domain as number[];
  return {
    marginLeft: 170,
    marginBottom: 44,
    marginRight: 64,
    marginTop: 0,
    x: {
      ...scale,
      label: y.label,
      labelAnchor: "center",
      labelArrow: "none",
      grid: true,
      tickFormat: (value: number) => value.toLocaleString("en", { notation: "compact" }),
    },
    y: { label: null, domain: points.map((point) => point.x), tickSize: 0 },
    marks: [
      plot.barX(points, { y: "x", x1: () => start, x2: "y", fill: "series" }),
      plot.text(points, {
        y: "x",
        x: "y",
        text: (point: Point) => short(point.y),
        textAnchor: "start",
        dx: 4,
      }),
    ],
  };
}
