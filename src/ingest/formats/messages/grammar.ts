// The interface that each parser of messages implements.
import type { CommonFields } from "../../fields.js";
import type { Evidence } from "../../format.js";
import type { NoteKind } from "../../notes.js";
import type { Entry } from "../../readers/entries.js";

/** Parses one program's messages, whether they come from syslog, the journal or its own file. */
export interface Grammar {
  /**
   * The programs whose messages it parses. If absent, it is tried on the messages of every program.
   */
  readonly programs?: RegExp;
  readonly common: CommonFields;
  readonly evidence?: Evidence;
  /**
   * Returns the entry, or why the message is skipped, or undefined if it is not of this grammar.
   */
  parse(message: string, program?: string): Entry | NoteKind | undefined;
}
