// Shows the evidence that a reader marks in a log.
import { DROP_REASONS } from "../../src/ingest/format.js";
import { Notes } from "../../src/ingest/notes.js";
import { recognise, sampleOf } from "../../src/ingest/recognise.js";
import { ColumnSet } from "../../src/ingest/select/column-set.js";
import { lines } from "./read.js";

/**
 * Gives each array of lines to one reader as a block, and returns "evidence src_ip user" for each
 * row, or the reason why the row is no record. `sample` is the lines that show the format.
 */
export function marksIn(blocks, { sample = blocks[0], notes = new Notes(), ...settings } = {}) {
  const reader = recognise(sampleOf(Buffer.from(lines(...sample)), []), undefined);
  const columns = new ColumnSet(reader, settings, undefined);
  const wanted = ["src_ip", "user"].map((name) => columns.indexOf(name, false));

  const marks = [];
  const take = ({ table, dropReasons, evidence }) => {
    const rows = Uint32Array.from(dropReasons.keys());
    columns.canonicalize(table, rows);
    const values = wanted.map((column) => table.texts(column, rows));
    for (const row of rows) {
      const reason = DROP_REASONS[dropReasons[row]];
      const mark = evidence?.[row] ?? reader.evidence ?? "none";
      const isRecord = reason === "live" || reason === "benign";
      marks.push(isRecord ? `${mark} ${values[0][row]} ${values[1][row]}`.trim() : reason);
    }
  };
  const sink = { sources: columns.sources(), notes, settings, wantsEvidence: true, take };
  for (const block of blocks) reader.read(Buffer.from(lines(...block)), sink);
  return marks;
}
