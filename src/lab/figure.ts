// The data types of a figure (panels, axes and points), and its export as CSV.
import type { Estimate } from "./estimate.js";

export interface Axis {
  readonly label: string;
  readonly isLog?: boolean;
}

export interface Point {
  readonly series: string;
  /** A number on a line, or the name of a bar. */
  readonly x: number | string;
  readonly y: number;
  /** Half the width of the 95% confidence interval. */
  readonly margin?: number;
  /** A few words beside the point. */
  readonly note?: string;
}

/** Lines, or horizontal bars if the points' `x` are names. */
export interface Panel {
  readonly title: string;
  readonly x: Axis;
  readonly y: Axis;
  readonly points: readonly Point[];
}

export interface Figure {
  /** The name of its files. */
  readonly name: string;
  readonly title: string;
  /** The setting, in one line under the title. */
  readonly setting: string;
  /** What to see in it, for the report. */
  readonly caption: string;
  readonly panels: readonly Panel[];
}

/** A number that a publication states, beside ours. */
export interface Claim {
  readonly where: string;
  readonly what: string;
  readonly theirs: number;
  readonly ours: Estimate;
  readonly unit?: string;
  readonly comment: string;
}

export interface Findings {
  readonly figures: readonly Figure[];
  readonly claims: readonly Claim[];
}

export function pointOf(series: string, x: number, { mean, margin }: Estimate, scale = 1): Point {
  return { series, x, y: mean * scale, margin: margin && margin * scale };
}

export function figureCsv({ panels }: Figure): string {
  const quoted = (text: string): string => `"${text.replaceAll('"', '""')}"`;
  const number = (value: number | undefined): string =>
    value === undefined ? "" : String(Number(value.toPrecision(6)));

  const rows = panels.flatMap((panel) =>
    panel.points.map(({ series, x, y, margin, note = "" }) => {
      const place = typeof x === "string" ? quoted(x) : number(x);
      return [
        ...[panel.title, series, panel.x.label].map(quoted),
        place,
        quoted(panel.y.label),
        number(y),
        number(margin),
        quoted(note),
      ].join();
    }),
  );
  return `${["panel,series,x_label,x,y_label,y,margin_95,note", ...rows].join("\n")}\n`;
}

/** Three digits, with no exponent unless it is tiny. */
export function short(value: number): string {
  if (value !== 0 && Math.abs(value) < 1e-6) return value.toExponential(1);
  return Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 8 });
}
