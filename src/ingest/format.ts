// The interfaces between a format and the rest of `ingest/`. A `Format` recognises a file and opens a
// `Reader`, which turns blocks of lines into tables of fields and gives them to a `Sink`.
import { isAscii } from "node:buffer";
import { SPLITTER_DROP_REASONS, type Table, type Wrapping } from "../kernel/table.js";
import type { CommonFields } from "./fields.js";
import { NOTES, type NoteKind, type Notes } from "./notes.js";

/**
 * What a record proves beyond a packet, whose source anyone can forge. The first two need a
 * completed handshake. A `request` may be innocent, as a search engine's is. A `login` is the success
 * of `user` from `src_ip`. With `proxy`, the source is known to forward for many clients.
 */
export type Evidence = "failure" | "request" | "login" | "proxy" | "none";

/** The settings of a source that say what its lines prove. docs/evidence.md describes them. */
export interface EvidenceSettings {
  /** Whether a journal entry must come from the program that it names. The default is true. */
  readonly verifyWriter?: boolean;
  /** Whether a peer that forwards for several clients is taken for a proxy. The default is true. */
  readonly detectProxies?: boolean;
  /** Whether a 401 with no user is evidence. */
  readonly anonymous401?: boolean;
  /** The ranges of the operator's own proxies, whose X-Forwarded-For is believed. */
  readonly proxies?: readonly string[];
}

/** What one file's records are like. */
export interface Schema {
  readonly format: string;
  /** What messages call one of its records. The default is `line`. */
  readonly unit?: "line" | "record" | "packet";
  /** The format's own names for its fields. Later records may turn out to have more. */
  readonly fields: readonly string[];
  /** For each common field, the format's own fields that stand for it, the preferred first. */
  readonly common: CommonFields;
  /** Whether it is up to the user to say what an event is, if there is no `src_ip`. */
  readonly isGeneral?: boolean;
  readonly evidence?: Evidence;

  readonly wrapping?: Wrapping;
  /** Decodes a value that has the wrapping's escape in it. */
  readonly unescape?: (text: string) => string;
  /** The zone of times that name none, if the format fixes it. */
  readonly zone?: string;
  /** Whether dates such as 3/4/2025 are known to have the day first, or known not to. */
  readonly isDayFirst?: boolean;
}

/** Reads one file of a text format. */
export interface Reader extends Schema {
  /** Gives the sink a row for each of a block's lines. */
  read(block: Buffer, sink: Sink): void;
  /**
   * How many lines it is holding back for a record that is not whole yet. A reader that lacks this
   * reads each line by itself, so it can begin anywhere in a file.
   */
  readonly held?: number;
  /**
   * Whether single rows wait for a later line that may cancel them. Such a reader can still begin
   * anywhere in a file.
   */
  readonly hasWaitingRows?: boolean;
  /** Gives the sink all that is held back or waits. More blocks may follow. */
  end?(sink: Sink): void;
}

/** The start of a file. */
export interface Sample {
  /** Its first lines, without their breaks. */
  readonly allLines: readonly string[];
  /** The first few dozen that are not blank, trimmed. */
  readonly lines: readonly string[];
  /** The fields that the user named, which help to find a header. */
  readonly wanted: readonly string[];
}

export interface Format {
  /** The first name is the usual one. Any of them may be given to --format. */
  readonly names: readonly string[];
  recognises(sample: Sample): boolean;
  open(sample: Sample, settings?: EvidenceSettings): Reader;
}

/** Takes a file's records. */
export interface Sink {
  /** For each column that it wants, the own fields that can fill it, the preferred first. */
  readonly sources: readonly (readonly string[])[];
  /** Takes what there is to say about the file as a whole. */
  readonly notes: Notes;
  /** Whether any consumer looks at `Batch.evidence`. If not, a reader need not work it out. */
  readonly wantsEvidence?: boolean;
  take(batch: Batch): void;
  /** Counts a line that is no record, with a note if it is not simply part of the format. */
  pass(line: string, kind?: NoteKind): void;
}

export interface Batch {
  readonly table: Table;
  /** For each row, an index into DROP_REASONS. It may end before the table does. */
  readonly dropReasons: Uint8Array;
  readonly exampleOf: (row: number) => string | Uint8Array;
  /** Rewrites a row's line for a person, where the line itself is too long to be shown. */
  readonly shorten?: (line: string) => string;
  /** Each row's evidence, where one file mixes several kinds of record. */
  readonly evidence?: readonly (Evidence | undefined)[];
  /**
   * If it is given, these rows have waited for later lines, and earlier batches have had silent
   * rows in their places. It says for each row how far back its place is.
   */
  readonly rowsBack?: readonly number[];
}

/** The columns that a sink wants filled from a field. */
export function columnsFrom({ sources }: Sink, field: string): number[] {
  return sources.flatMap((fields, column) => (fields.includes(field) ? [column] : []));
}

/** Every status that a row can have. The kernel's splitters set only the first few. */
export const DROP_REASONS = [
  ...new Set([...SPLITTER_DROP_REASONS, ...(Object.keys(NOTES) as NoteKind[])]),
];

const DROP_REASON_CODES = Object.fromEntries(DROP_REASONS.map((reason, code) => [reason, code]));

export function dropReasonCode(reason: (typeof DROP_REASONS)[number]): number {
  return DROP_REASON_CODES[reason];
}

/** Whether at least half of some lines pass a test. A file may begin in mid-line or hold strays. */
export function mostly(
  lines: readonly string[],
  test: RegExp | ((line: string) => boolean),
): boolean {
  const passing = lines.filter((line) => (test instanceof RegExp ? test.test(line) : test(line)));
  return passing.length > 0 && 2 * passing.length >= lines.length;
}

/** A string much longer than this is given pages of its own, which costs more than decoding it. */
const PIECE_BYTES = 2 ** 16;

/** The lines of a block, without their breaks. */
export function linesOf(block: Buffer): string[] {
  const encoding = isAscii(block) ? "latin1" : "utf8";
  const breaks = block.includes(0x0d) ? /\r\n|\r|\n/ : "\n";

  let lines: string[] = [];
  for (let start = 0, end; start < block.length; start = end) {
    end = block.indexOf(0x0a, start + PIECE_BYTES) + 1 || block.length;
    lines = lines.concat(block.toString(encoding, start, end).split(breaks));
    lines.pop();
  }
  return lines;
}

/** Returns a function that gives one line of a block. It looks no further than it has been asked. */
export function lineFinderOf(block: Buffer): (row: number) => Buffer {
  const starts = [0];
  const hasReturns = block.includes(0x0d);
  const endOf = (start: number): number => {
    if (!hasReturns) return block.indexOf(0x0a, start);

    let end = start;
    while (end < block.length && block[end] !== 0x0a && block[end] !== 0x0d) end++;
    return end;
  };

  return (row) => {
    while (starts.length <= row) {
      const end = endOf(starts[starts.length - 1]);
      starts.push(end + (block[end] === 0x0d && block[end + 1] === 0x0a ? 2 : 1));
    }
    return block.subarray(starts[row], endOf(starts[row]));
  };
}
