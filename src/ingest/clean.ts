// Normalizes lines to the form in which text is compared: valid UTF-8, Unicode-composed, and
// trimmed.
import { isAscii, isUtf8 } from "node:buffer";
import { composeText } from "../events/text.js";
import { decodeMixed } from "./encoding.js";
import { type Note, Notes, noteOf } from "./notes.js";
import { splitAtPadding } from "./padding.js";

/**
 * Whole lines of clean UTF-8, each with its LF, CRLF or CR. A dropped line is replaced by an empty
 * one, so that line numbers stay right. The bytes are valid until the next block is read.
 */
export interface LineBlock {
  readonly bytes: Buffer;
  readonly notes: readonly Note[];
}

/** White space beyond ASCII, which must be trimmed here because the kernel trims only ASCII. */
const WIDE_SPACE = /[^\S\t-\r ]/;

export function cleanLines(bytes: Buffer): LineBlock {
  if (!bytes.includes(0)) {
    if (isAscii(bytes)) return { bytes, notes: [] };

    const text = isUtf8(bytes) ? bytes.toString() : undefined;
    if (text !== undefined && !WIDE_SPACE.test(text)) {
      return { bytes: Buffer.from(composeText(text)), notes: [] };
    }
  }
  return cleanEachLine(bytes);
}

function cleanEachLine(bytes: Buffer): LineBlock {
  const notes = new Notes();

  // Latin-1 keeps one character for each byte, whatever the bytes are.
  const lines = bytes.toString("latin1").split(/\r\n|\r|\n/);
  const cleaned = lines.map((latin1, index) => {
    // A new line begins after padding. Any text before the padding is a line that was cut short.
    const pieces = splitAtPadding(latin1);
    const line = Buffer.from(pieces.pop() ?? "", "latin1");
    if (line.includes(0) || pieces.some(Boolean))
      notes.add(noteOf("zeroByte", index + 1, Buffer.from(latin1, "latin1")));
    if (line.includes(0)) return "";
    if (isUtf8(line)) return trimWideSpace(line.toString());

    const text = trimWideSpace(decodeMixed(line));
    notes.add(noteOf("notUtf8", index + 1, Buffer.from(text)));
    return text;
  });
  return { bytes: Buffer.from(composeText(cleaned.join("\n"))), notes: notes.list() };
}

/** Trims only non-ASCII white space, since a tab at either end may delimit an empty field. */
function trimWideSpace(line: string): string {
  const start = line.length - line.trimStart().length;
  const end = Math.max(start, line.trimEnd().length);
  const narrow = (space: string): string => space.replace(/[^\t-\r ]/g, "");
  return narrow(line.slice(0, start)) + line.slice(start, end) + narrow(line.slice(end));
}
