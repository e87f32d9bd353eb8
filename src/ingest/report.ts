// What reading one file showed.
import type { Schema } from "./format.js";
import type { Note } from "./notes.js";
import { commonFieldsOf } from "./select/columns.js";

/** It is plain data, so that it can be sent between threads. */
export interface FileReport {
  readonly path: string;
  /** The path; for a workbook, with the sheet's name. */
  readonly label: string;
  /** How it was packed and encoded, from the outside in. */
  readonly layers: readonly string[];
  readonly format: string;
  readonly unit: string;
  /** Its own fields, and the common ones that it has, each with its own name. */
  readonly fields: readonly string[];
  readonly common: readonly (readonly [string, string])[];
  /** The fields that were asked for and that it has. */
  readonly known: readonly string[];
  /** It is a table with no obvious key, and none was given, so it has not been read. */
  readonly needsKey: boolean;

  /** How many lines or packets were read, and how many of them gave an event. */
  readonly records: number;
  readonly events: number;
  readonly notes: readonly Note[];
  /** Why reading stopped before the end, if it did. */
  readonly damage: string | undefined;
}

export type Outcome = Omit<FileReport, "path" | "label" | "layers">;

/** The outcome of a file of which nothing has been read. */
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
