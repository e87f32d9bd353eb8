// Everything that reading a file skips or has to interpret is counted here, and reported.
import { EVENT_BYTES_MAX, LINE_BYTES_MAX } from "../limits.js";

/** What each kind of note says, and whether its lines give no event. */
export const NOTES = {
  longLine: { skips: true, says: `longer than ${LINE_BYTES_MAX} bytes` },
  longEvent: { skips: true, says: `an event may take ${EVENT_BYTES_MAX} bytes at most` },
  zeroByte: { skips: true, says: "binary data (a zero byte)" },
  invalidAddress: { skips: true, says: "not a valid address or range" },
  ambiguousAddress: {
    skips: true,
    says: "ambiguous address: a leading zero means octal to some programs and decimal to others",
  },
  notAddress: { skips: true, says: "not an address" },
  textAmongAddresses: {
    skips: false,
    says: "not just an address, so compared as text; --format addresses would skip such lines",
  },
  notUtf8: {
    skips: false,
    says: "not UTF-8, so read as Windows-1252; --encoding names another code page",
  },
} as const;

export type NoteKind = keyof typeof NOTES;

/** The lines of one kind, with the first as an example. */
export interface Note {
  readonly kind: NoteKind;
  readonly count: number;
  /** From one. Within a block, it counts from the block's start. */
  readonly line: number;
  readonly example: string;
}

/** An example is cut to this many bytes. */
const EXAMPLE_BYTES = 256;

export function noteOf(kind: NoteKind, line: number, example: Uint8Array, count = 1): Note {
  return { kind, count, line, example: Buffer.from(example.subarray(0, EXAMPLE_BYTES)).toString() };
}

/** The notes of one file, merged by kind. */
export class Notes {
  readonly #byKind = new Map<NoteKind, Note>();

  /** `linesBefore` is the number of lines ahead of the block that the note is about. */
  add(note: Note, linesBefore = 0): void {
    const first = this.#byKind.get(note.kind);
    const merged = first
      ? { ...first, count: first.count + note.count }
      : { ...note, line: linesBefore + note.line };
    this.#byKind.set(note.kind, merged);
  }

  list(): Note[] {
    return [...this.#byKind.values()].sort((a, b) => a.line - b.line);
  }
}
