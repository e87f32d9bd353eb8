// Reads any table separated by commas, tabs, semicolons or bars. The header is optional, and may
// have title lines above it.
import type { CommonFields } from "../fields.js";
import { type Format, type Schema, columnsFrom, mostly } from "../format.js";
import { type SampleValues, guessCommon, guessDayFirst, isAddress } from "../guess-fields.js";
import { noteOf } from "../notes.js";
import {
  DATE_AND_TIME,
  type Header,
  dateAndTimeAt,
  delimitedReader,
} from "../readers/delimited.js";
import { bestGrid, cellsOf } from "./csv-grid.js";

export const csv: Format = {
  names: ["csv", "tsv"],
  recognises(sample) {
    const grid = bestGrid(sample);
    if (grid.isNamed) return true;

    // In prose, a comma has a space after it.
    const isProse = !sample.lines.some((line) => /[,;]\S|[\t|]/.test(line));
    const hasAddresses = grid.rows.some((cells) => cells.some(isAddress));
    if (grid.width === 1)
      return mostly(sample.lines, (line) => /^"[^"]*"$/.test(line) && isAddress(line.slice(1, -1)));
    return grid.regularity >= 0.8 && (hasAddresses || (!isProse && sample.lines.length > 1));
  },

  open(sample) {
    const { separator, rows, width, headerAt } = bestGrid(sample);
    const names =
      headerAt < 0 ? numbered(Array.from({ length: width }, () => "")) : namesOf(rows[headerAt]);

    const body = rows.slice(headerAt + 1);
    const values = new Map(names.map((name, i) => [name, body.map((cells) => cells[i] ?? "")]));
    const common = guessCommon(values);
    const destination = soleDestination(values, common);
    if (destination !== undefined) common.src_ip = [destination];

    const fallbacks = new Map(
      Object.values(common).flatMap((own) => (own.length > 1 ? [[own[0], own[1]] as const] : [])),
    );
    const header: Header = {
      separator,
      names,
      quotes: true,
      allowsShortRows: true,
      fallbacks: fallbacks,
    };
    const schema = {
      format: separator === "\t" ? "tsv" : "csv",
      fields: names,
      isGeneral: true,
      ...withTimes(names, values, common),
      wrapping: { quote: '"', escape: '"' },
      unescape: (text: string) => text.replaceAll('""', '"'),
    };

    // Joined files repeat the header, perhaps with its columns in another order.
    const headerLine = sample.allLines[headerAt] as string | undefined;
    const named = new Set(names);
    const isHeader = (line: string): boolean => {
      const cells = namesOf(cellsOf(line, separator));
      const known = new Set(cells.filter((cell) => named.has(cell) && /\D/.test(cell)));
      return known.size >= Math.max(2, cells.length / 2) && !cells.some(isAddress);
    };
    return delimitedReader(schema, {
      header,
      titleLines: Math.max(0, headerAt),
      directives: headerLine === undefined ? [] : [`${headerLine}\n`, `${headerLine}\r`],
      laterHeader:
        headerLine === undefined
          ? undefined
          : { name: common.src_ip?.[0] ?? names[0], test: isHeader },
      applyDirective: (line) =>
        line === headerLine ? header : { ...header, names: namesOf(cellsOf(line, separator)) },
      adjustRows(_table, _rows, sink) {
        if (destination === undefined || sink.notes.has("onlyDestination")) return;
        if (columnsFrom(sink, "src_ip").length > 0)
          sink.notes.add(noteOf("onlyDestination", 0, destination));
      },
    });
  },
};

/** Names each unnamed column by its number, and removes a leading `#` from the others. */
function numbered(cells: readonly string[]): string[] {
  return cells.map((name, i) => name.replace(/^#\s*/, "") || String(i + 1));
}

function namesOf(header: readonly string[]): string[] {
  return numbered(header.slice(0, header.findLastIndex(Boolean) + 1));
}

/**
 * Returns the destination column if it has the table's only addresses and no column suggests a
 * source. Feeds of malicious servers look like this, and the column then serves as `src_ip`.
 */
function soleDestination(
  values: SampleValues,
  { src_ip, dst_ip }: CommonFields,
): string | undefined {
  const fields = [...values.keys()];
  if (src_ip?.length || fields.some((name) => /src|source|client|remote/i.test(name)))
    return undefined;

  const holders = fields.filter((name) => values.get(name)?.some(isAddress));
  const isSole = holders.length === 1 && holders[0] === dst_ip?.[0];
  return isSole && /^d/i.test(holders[0]) ? holders[0] : undefined;
}

/**
 * Adds the table's time to the common fields, and infers its zone and its order of day and month.
 */
function withTimes(
  names: readonly string[],
  values: SampleValues,
  common: CommonFields,
): Pick<Schema, "common" | "zone" | "isDayFirst"> {
  const pair = dateAndTimeAt(names);
  const own = pair < 0 ? (common.time ?? []) : names.slice(pair, pair + 2);
  return {
    common: pair < 0 ? common : { ...common, time: [DATE_AND_TIME] },
    zone: own.some((name) => /utc\W*$/i.test(name)) ? "UTC" : undefined,
    isDayFirst: guessDayFirst(own.flatMap((name) => values.get(name) ?? [])),
  };
}
