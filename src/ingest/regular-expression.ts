// Compiles a user's regular expression. It will run on text that attackers control, so the engine
// is RE2, which takes linear time.
import type * as Re2 from "re2js";
import { LimitError, UsageError } from "../errors.js";
import { PATTERN_LENGTH_MAX } from "../limits.js";
import { requireFromPackage } from "../platform/package-files.js";

export function compileExpression(pattern: string): Re2.RE2JS {
  if (pattern.length > PATTERN_LENGTH_MAX) {
    throw new LimitError(`a regular expression may have ${PATTERN_LENGTH_MAX} characters`);
  }

  const { RE2JS } = requireFromPackage("re2js") as typeof Re2;
  try {
    return RE2JS.compile(pattern);
  } catch (error) {
    throw new UsageError(`${(error as Error).message}; the syntax is that of RE2`, {
      cause: error,
    });
  }
}
