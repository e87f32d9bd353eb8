// Events as text: the one form in which it is compared, and its fields.
import { FIELD_SEPARATOR, type Strings, countOf, printEvents } from "../kernel/strings.js";
import { escapeControls } from "./escapes.js";

/**
 * The version of the rules that turn input into an event's bytes. Monitors that followed different
 * rules would miss each other's events, so a round names the version that it uses.
 */
export const FORMS_VERSION = 1;

const QUOTED_LENGTH_MAX = 60;

/** Unicode's composed form (NFC), so that both spellings of an accented letter are one. */
export function composeText(text: string): string {
  // Normalizing takes quadratic time in a run of combining marks. Unicode's remedy (UAX #15,
  // the stream-safe format) is to break runs that are longer than any language needs.
  return text.replace(/\p{M}{30}(?=\p{M})/gu, "$&\u034f").normalize("NFC");
}

/** The form in which a field's text is compared. */
export function canonicalText(text: string): string {
  return composeText(text.toWellFormed().trim());
}

/** Text without its case. Going through capitals also makes ß and ss, or ς and σ, the same. */
export function foldCase(text: string): string {
  return /^[ -~]*$/.test(text) ? text.toLowerCase() : composeText(text.toUpperCase().toLowerCase());
}

/** A stranger's text, made short and harmless for use in a message. */
export function quote(text: string): string {
  const start = text.slice(0, QUOTED_LENGTH_MAX).toWellFormed();
  return `"${escapeControls(start)}${text.length > QUOTED_LENGTH_MAX ? "…" : ""}"`;
}

/** Canonical events as strings. An address is spelled as RFC 5952 says. */
export function textsOf(events: Strings): string[] {
  const { bytes, offsets } = printEvents(events);
  const printed = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return Array.from({ length: countOf(events) }, (_, i) =>
    printed.toString("utf8", offsets[i], offsets[i + 1] - 1),
  );
}

/** Canonical events as the strings of their fields. */
export function fieldsOf(events: Strings): string[][] {
  const { bytes, offsets } = printEvents(events);
  const printed = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return Array.from({ length: countOf(events) }, (_, i) => {
    const fields: string[] = [];
    const end = offsets[i + 1] - 1;
    for (let start = offsets[i], at = start; at <= end; at++) {
      if (at < end && printed[at] !== FIELD_SEPARATOR) continue;
      fields.push(printed.toString("utf8", start, at));
      start = at + 1;
    }
    return fields;
  });
}

/** An event's values under the names of the key's fields. */
export function namedFields(
  key: readonly string[],
  values: readonly string[],
): Record<string, string> {
  return Object.fromEntries(key.map((field, i) => [field, values[i]]));
}

/** Some names for a message, and how many more there are. */
export function listNames(names: readonly string[], most = 10): string {
  const more = names.length - most;
  return names.slice(0, most).join(", ") + (more > 0 ? ` and ${more} more` : "");
}
