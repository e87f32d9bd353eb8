import type { CommonFields } from "../../fields.js";
import type { Evidence } from "../../format.js";
import type { NoteKind } from "../../notes.js";
import type { Entry } from "../../readers/entries.js";

/** The messages of one program, wherever they are kept: syslog, the journal, or its own file. */
export interface Grammar {
  /** The programs that write them. Without this, the message itself says what it is. */
  readonly programs?: RegExp;
  readonly common: CommonFields;
  readonly evidence?: Evidence;
  /** Undefined for a message that is not one of these. */
  parse(message: string): Entry | NoteKind | undefined;
}
