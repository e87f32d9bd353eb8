// Reads lists of addresses with a count before or after each, as `uniq -c` and some feeds write
// them.
import { type Format, mostly } from "../format.js";
import { isAddress } from "../guess-fields.js";
import { type Fields, entryReader } from "../readers/entries.js";

function fieldsOf(line: string): Fields | undefined {
  const words = line.split(/ +/, 3);
  const countAt = words.findIndex((word) => /^\d+$/.test(word));
  if (words.length !== 2 || countAt < 0) return undefined;
  return { src_ip: words[1 - countAt], count: words[countAt] };
}

export const counts: Format = {
  names: ["counts"],
  recognises: ({ lines }) =>
    mostly(
      lines.filter((line) => !line.startsWith("#")),
      (line) => isAddress(fieldsOf(line)?.src_ip ?? ""),
    ),
  open: () =>
    entryReader({ format: "counts", fields: ["src_ip", "count"], common: {} }, (line) => {
      if (line.startsWith("#")) return "silent";

      const fields = fieldsOf(line);
      return fields ? { fields } : "malformed";
    }),
};
