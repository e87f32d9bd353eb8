// Finds a table's separator and header line from a sample.
import type Papa from "papaparse";
import { requireFromPackage } from "../../platform/package-files.js";
import type { Sample } from "../format.js";
import { isAddress, normalizeName, usualMeaning } from "../guess-fields.js";

const SEPARATORS = ["\t", ",", ";", "|"];

/** The separator of a table that has one column: a byte that text does not have. */
const NO_SEPARATOR = "\x1f";

const HEADER_SEARCH_LINES = 40;

/** The result of splitting a sample at one candidate separator. */
interface Grid {
  readonly separator: string;
  /** The cells of each line. */
  readonly rows: string[][];
  /** The commonest number of cells in a line, and the share of the lines that have it. */
  readonly width: number;
  readonly regularity: number;
  /** The index of the header line, or -1 if there is none. */
  readonly headerAt: number;
  /** Whether the header has a name that the user gave, or a usual name for a source. */
  readonly isNamed: boolean;
}

/** The likeliest way to read a sample as a table. */
export function bestGrid(sample: Sample): Grid {
  const present = SEPARATORS.filter((separator) =>
    sample.lines.some((line) => line.includes(separator)),
  );
  const grids = [...present, NO_SEPARATOR].map((separator) => gridOf(sample, separator));

  const scoreOf = (grid: Grid): number =>
    2 * Number(grid.isNamed) + (grid.width > 1 ? grid.regularity : 0.3);
  return grids.reduce((best, grid) => (scoreOf(grid) > scoreOf(best) + 0.05 ? grid : best));
}

function gridOf({ allLines, wanted }: Sample, separator: string): Grid {
  const rows = joinQuoted(allLines).map((line) => cellsOf(line, separator));
  const filled = (cells: string[]): number => cells.filter(Boolean).length;

  const counts = new Map<number, number>();
  const full = rows.filter((cells) => filled(cells) > 0 && !cells[0].startsWith("#"));
  for (const { length } of full) counts.set(length, (counts.get(length) ?? 0) + 1);
  const [width, count] = [...counts].reduce(
    (best, next) => (next[1] >= best[1] ? next : best),
    [1, 0],
  );

  // The header is above the first record. Known names and a full width tell it from a title line.
  const isGiven = (cell: string): boolean =>
    cell !== "" && wanted.some((name) => normalizeName(name) === normalizeName(cell));
  const isWide = (cells: string[]): boolean =>
    2 * filled(cells) >= width && filled(cells) >= Math.min(2, width);
  const firstRecord = rows.findIndex((cells) => isWide(cells) && cells.some(isAddress));
  const scores = rows.slice(0, firstRecord < 0 ? HEADER_SEARCH_LINES : firstRecord).map((cells) => {
    const names = cells.filter((cell) => isGiven(cell) || usualMeaning(cell)).length;
    const isRemark = cells[0].startsWith("#") && names === 0;
    return isWide(cells) && !isRemark ? 1 + 4 * names + Number(filled(cells) >= width) / 2 : 0;
  });
  const headerAt = scores.some(Boolean) ? scores.indexOf(Math.max(...scores)) : -1;

  // In a table of one column, a word is a header only if it is the first and the user named it.
  const header = width > 1 || headerAt === 0 ? (rows[headerAt] ?? []) : [];
  const isSource = (cell: string): boolean =>
    width > 1 && usualMeaning(cell) === "src_ip" && header.length >= width - 1;
  const isNamed = header.some((cell) => isGiven(cell) || isSource(cell));
  return {
    separator,
    rows,
    width,
    regularity: count / Math.max(1, full.length),
    headerAt,
    isNamed,
  };
}

/** Joins a record with quoted line breaks onto its first line, and leaves its other lines empty. */
function joinQuoted(lines: readonly string[]): string[] {
  const records = [...lines];
  const isOdd = (line: string): boolean => line.split('"').length % 2 === 0;
  for (let first = 0; first < lines.length; first++) {
    const last = isOdd(lines[first]) ? lines.findIndex((line, i) => i > first && isOdd(line)) : -1;
    if (last < 0) continue;

    records.fill("", first, last + 1);
    records[first] = lines.slice(first, last + 1).join(" ");
    first = last;
  }
  return records;
}

/** A line's cells, trimmed and without their quotes. */
export function cellsOf(line: string, separator: string): string[] {
  let cells = line.split(separator);
  if (line.includes('"')) {
    const { parse } = requireFromPackage("papaparse") as typeof Papa;
    cells = parse<string[]>(line, { delimiter: separator }).data.at(0) ?? cells;
  }
  return cells.map((cell) =>
    cell
      .trim()
      .replace(/^"(.*)"$/, "$1")
      .trim(),
  );
}
