// Reads lines with a user's regular expression, whose named groups become the fields.
import { UsageError } from "../../errors.js";
import type { Reader } from "../format.js";
import { type Fields, entryReader } from "../readers/entries.js";
import { compileExpression } from "../regular-expression.js";

export function openPattern(pattern: string): Reader {
  const expression = compileExpression(pattern);
  const names = Object.keys(expression.namedGroups());
  if (names.length === 0) {
    throw new UsageError(String.raw`the pattern needs a named group, as in "from (?<src_ip>\S+)"`);
  }

  const schema = { format: "pattern", fields: names, common: {}, isGeneral: true };
  return entryReader(schema, (line) => {
    const matcher = expression.matcher(line);
    if (!matcher.find()) return "unmatched";

    const fields: Fields = Object.fromEntries(
      names.map((name) => [name, matcher.group(name) ?? undefined]),
    );
    return { fields };
  });
}
