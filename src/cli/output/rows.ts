// Rows of figures, as a table for people, or as CSV or JSON.
import { csvLine, escapeControls, escapeInJson } from "../../events/escapes.js";

export const ROW_FORMS = ["table", "csv", "json"] as const;
export type RowForm = (typeof ROW_FORMS)[number];

export type Row = Record<string, string | number | boolean | undefined>;

export function jsonText(value: object): string {
  return `${JSON.stringify(value, null, 2).split("\n").map(escapeInJson).join("\n")}\n`;
}

export function renderData(form: "csv" | "json", rows: readonly Row[]): string[] {
  if (form === "json") return [jsonText(rows)];

  const names = [...new Set(rows.flatMap((row) => Object.keys(row)))];
  return [names, ...rows.map((row) => names.map((name) => String(row[name] ?? "")))].map(csvLine);
}

/** The first row has the titles. Columns from `firstNumeric` on are aligned to the right. */
export function renderTable(
  rows: readonly (readonly string[])[],
  firstNumeric = Infinity,
): string[] {
  const cells = rows.map((row) => row.map(escapeControls));
  const widths = cells[0].map((_, i) =>
    cells.reduce((width, row) => Math.max(width, row[i].length), 0),
  );
  return cells.map((row) => {
    const padded = row.map((cell, i) =>
      i < firstNumeric ? cell.padEnd(widths[i]) : cell.padStart(widths[i]),
    );
    return `${padded.join("  ").trimEnd()}\n`;
  });
}
