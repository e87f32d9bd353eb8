// Decodes the backslash escapes in log fields.
import { decodeMixed } from "../encoding.js";

const SHORT: Partial<Record<string, string>> = { n: "\n", r: "\r", t: "\t", '"': '"', "\\": "\\" };

/** Decodes the `\xNN` and `\"` with which Zeek and web servers write special bytes. */
export function unescapeBytes(text: string): string {
  const bytes = Buffer.from(text)
    .toString("latin1")
    .replace(/\\(?:x([\da-f]{2})|(.))/gi, (whole, hex: string | undefined, letter: string) => {
      return hex ? String.fromCharCode(parseInt(hex, 16)) : (SHORT[letter] ?? whole);
    });
  return decodeMixed(Buffer.from(bytes, "latin1"));
}
