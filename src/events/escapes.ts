// Strangers write events. These keep them text, at a terminal, on a page and in a spreadsheet.

/** Controls other than tab, line separators, and the marks that reorder text on a screen. */
const UNSAFE = /[^\P{Cc}\t]|[\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Spells out the characters that a terminal would obey. */
export function escapeControls(text: string): string {
  return text.replace(UNSAFE, (character) => {
    const code = character.charCodeAt(0).toString(16);
    return code.length <= 2 ? `\\x${code.padStart(2, "0")}` : `\\u${code}`;
  });
}

/** Does the same for JSON, which escapes only the ASCII controls by itself. */
export function escapeInJson(json: string): string {
  return json.replace(UNSAFE, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

/** RFC 4180, with an apostrophe before whatever a spreadsheet would take for a formula. */
export function csvLine(values: readonly string[]): string {
  const cells = values.map((value) => {
    const text = escapeControls(value).replace(/^[=+\-@\t]/, "'$&");
    return /[",;\t]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  });
  return `${cells.join(",")}\n`;
}

/** For HTML and SVG, between tags or between double quotes. */
export function escapeMarkup(text: string): string {
  return text.replace(/[&<>"]/g, (sign) => `&#${sign.charCodeAt(0)};`);
}
