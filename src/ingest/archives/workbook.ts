// Converts an xlsx workbook to one CSV text for each sheet.
import type * as Fflate from "fflate";
import type Papa from "papaparse";
import type readWorkbook from "read-excel-file/node";
import { InputError, LimitError, WidespreadError } from "../../errors.js";
import { SHEET_CELLS_MAX, WORKBOOK_BYTES_MAX } from "../../limits.js";
import { requireFromPackage } from "../../platform/package-files.js";
import type { Chunks } from "../chunks.js";

export interface Sheet {
  readonly name: string;
  readonly csv: Buffer;
}

export function isZip(start: Buffer): boolean {
  return start.toString("latin1", 0, 4) === "PK\x03\x04";
}

export async function readSheets(chunks: Chunks): Promise<Sheet[]> {
  const pieces: Buffer[] = [];
  let length = 0;
  for await (const chunk of chunks) {
    length += chunk.length;
    if (length > WORKBOOK_BYTES_MAX) throw tooLarge();
    pieces.push(Buffer.from(chunk));
  }

  const library = requireFromPackage("read-excel-file/node") as typeof readWorkbook & {
    default?: typeof readWorkbook;
  };
  const { unparse } = requireFromPackage("papaparse") as typeof Papa;
  try {
    // Numbers stay as they were written, so that a long identifier keeps its digits.
    const sheets = await (library.default ?? library)(repackWithinLimits(Buffer.concat(pieces)), {
      parseNumber: String,
    });
    return sheets.map(({ sheet, data }) => {
      const rows = data.map((row) => row.map(textOf));
      return {
        name: sheet,
        csv: Buffer.from(unparse(rows, { quotes: (text: string) => /[;\t|]/.test(text) })),
      };
    });
  } catch (error) {
    if (error instanceof WidespreadError) throw error;
    throw new InputError(`the workbook is damaged (${(error as Error).message})`, { cause: error });
  }
}

/** A spreadsheet's dates have no zone. The library returns them as UTC, so the `Z` is removed. */
function textOf(cell: unknown): string {
  if (cell instanceof Date) return cell.toISOString().slice(0, -1);
  return typeof cell === "string" || typeof cell === "boolean" ? String(cell) : "";
}

/**
 * The xlsx library has no limits of its own, so it gets a copy of the archive that has only the XML
 * parts, checked for their size and their number of cells.
 */
function repackWithinLimits(zip: Buffer): Buffer {
  const { unzipSync, zipSync } = requireFromPackage("fflate") as typeof Fflate;

  let total = 0;
  const parts = unzipSync(zip, {
    filter({ name, originalSize }) {
      if (!/^xl\/.*\.(xml|rels)$/.test(name)) return false;
      total += originalSize;
      if (total > WORKBOOK_BYTES_MAX) throw tooLarge();
      return true;
    },
  });
  if (total === 0) throw new InputError("it is a zip archive; unpack it, and name the folder");

  for (const part of Object.values(parts)) {
    if (cellsSpannedBy(Buffer.from(part.buffer, part.byteOffset, part.length)) > SHEET_CELLS_MAX) {
      throw new LimitError(`a sheet may span ${SHEET_CELLS_MAX} cells; save it as CSV`);
    }
  }
  return Buffer.from(zipSync(parts, { level: 0 }));
}

function cellsSpannedBy(xml: Buffer): number {
  let rows = 0;
  let columns = 1;
  for (const [, letters, row] of xml
    .toString("latin1")
    .matchAll(/\sr\s*=\s*["']([A-Z]*)(\d+)["']/g)) {
    const column = Buffer.from(letters).reduce((number, letter) => 26 * number + letter - 64, 0);
    rows = Math.max(rows, Number(row));
    columns = Math.max(columns, column);
  }
  return rows * columns;
}

function tooLarge(): LimitError {
  return new LimitError(
    `a workbook may take ${WORKBOOK_BYTES_MAX} bytes, unpacked; save it as CSV`,
  );
}
