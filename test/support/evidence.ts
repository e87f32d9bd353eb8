// Shows the evidence that a reader marks in a log.
import { TextStreamReader } from "../../src/ingest/follow/text-stream-reader.js";
import { DROP_REASONS } from "../../src/ingest/format.js";
import { Notes } from "../../src/ingest/notes.js";
import { recognise, sampleOf } from "../../src/ingest/recognise.js";
import { ColumnSet } from "../../src/ingest/select/column-set.js";
import { lines } from "./read.js";

/**
 * Gives each array of lines to one reader as a block, and returns "evidence src_ip user" for each
 * row as it is delivered, or the reason why the row is no record. `sample` is the lines that show the format.
 */
export function marksIn(blocks, { sample = blocks[0], notes = new Notes(), ...settings } = {}) {
  const reader = recognise(sampleOf(Buffer.from(lines(...sample)), []), undefined, settings);
  const columns = new ColumnSet(reader, settings, undefined);
  const wanted = ["src_ip", "user"].map((name) => columns.indexOf(name, false));

  const marks = [];
  const take = (batch) => {
    const { table, dropReasons, evidence } = batch;
    const rows = Uint32Array.from(dropReasons.keys());
    columns.canonicalize(batch, rows, []);
    const values = wanted.map((column) => table.texts(column, rows));
    for (const row of rows) {
      const reason = DROP_REASONS[dropReasons[row]];
      if (reason === "silent") continue;

      const mark = evidence?.[row] ?? reader.evidence ?? "none";
      const isRecord = reason === "live" || reason === "benign";
      marks.push(isRecord ? `${mark} ${values[0][row]} ${values[1][row]}`.trim() : reason);
    }
  };
  const sink = { sources: columns.sources(), notes, wantsEvidence: true, take };
  for (const block of blocks) reader.read(Buffer.from(lines(...block)), sink);
  reader.end?.(sink);
  return marks;
}

/** Reads pushed text as a monitor does. `counts` adds up the events, and the notes by kind. */
export function liveReader(selection = {}, settings = {}) {
  const counts = { records: 0, events: 0 };
  const moment = () => ({ now: Date.now(), arrival: Date.now(), since: 0, ignoresStamps: true });
  const count = ({ records, events, notes }) => {
    counts.records += records;
    counts.events += events;
    for (const note of notes) counts[note.kind] = (counts[note.kind] ?? 0) + note.count;
  };
  const subscribers = [{ selection, destination: { moment, add() {} }, count }];
  const reader = new TextStreamReader({ settings, subscribers: () => subscribers, since: () => 0 });
  return { counts, reader, push: (text, isReplay) => reader.push(Buffer.from(text), isReplay) };
}
