// The report on one file that has been read: its format and fields, and what became of its records.
import type { Schema } from "./format.js";
import type { Note } from "./notes.js";
import { commonFieldsOf } from "./select/columns.js";

/** A report is plain data, so that it can be sent between threads. */
export interface FileReport {
  readonly path: string;
  /** The name to show: the path, with the sheet's name for a workbook. */
  readonly label: string;
  /** The file's compression and encoding, from the outermost layer in. */
  readonly layers: readonly string[];
  readonly format: string;
  readonly unit: string;
  /** The names of the file's own fields. */
  readonly fields: readonly string[];
  /** Each common field that the file has, paired with the file's own name for it. */
  readonly common: readonly (readonly [string, string])[];
  /** The requested fields that the file has. */
  readonly known: readonly string[];
  /**
   * True if the file was not read, because it is a table with no obvious key and none was given.
   */
  readonly needsKey: boolean;

  /** How many lines or packets were read, and how many of them gave an event. */
  readonly records: number;
  readonly events: number;
  readonly notes: readonly Note[];
  /** Why reading stopped before the end, if it did. */
  readonly damage: string | undefined;
}

export type Outcome = Omit<FileReport, "path" | "label" | "layers">;

/** The outcome for a file before any of its records is read. */
export function blankOutcome(schema: Schema): Outcome {
  const { format, unit = "line", fields } = schema;
  return {
    format,
    unit,
    fields: [...new Set(fields)],
    common: commonFieldsOf(schema),
    known: [],
    needsKey: false,
    records: 0,
    events: 0,
    notes: [],
    damage: undefined,
  };
}
