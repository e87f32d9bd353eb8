// Reads an allow-list file: addresses, ranges and other values to exclude, one on each line.
import { InputError, LimitError, withErrorPrefix } from "../errors.js";
import { foldCase, quote } from "../events/text.js";
import { type ValueSet, parseAddressRange } from "../kernel/value-set.js";
import { EXCLUSIONS_MAX } from "../limits.js";
import { unpack } from "./archives/unpack.js";
import { readChunks } from "./chunks.js";
import { toUtf8 } from "./encoding.js";
import { FIELD_TYPES } from "./fields.js";
import { linesOf } from "./format.js";
import { isAddress } from "./guess-fields.js";
import { lineBlocks } from "./lines.js";
import type { Selection } from "./select/selection.js";
import { valueSetOf } from "./select/values.js";

/**
 * Returns the list's entries. An unclear one is an error, since skipping it could ban a friendly
 * host.
 */
export function readExclusions(path: string, encoding: string | undefined): Promise<string[]> {
  return withErrorPrefix(path, async () => {
    const { chunks } = await unpack(readChunks(path, () => undefined));
    const entries: string[] = [];
    let number = 0;

    for await (const { bytes } of lineBlocks((await toUtf8(chunks, encoding)).chunks)) {
      for (const line of linesOf(bytes)) {
        number++;
        const entry = entryOf(line.trim());
        if (entry === undefined)
          throw new InputError(`line ${number}: ${quote(line)} is not a clear address or range`);
        if (entry !== "" && entries.push(entry) > EXCLUSIONS_MAX) {
          throw new LimitError(`an allow-list may have ${EXCLUSIONS_MAX} entries`);
        }
      }
    }
    return entries;
  });
}

/** Returns a line's entry: empty for a comment, and undefined if the line is unclear. */
function entryOf(line: string): string | undefined {
  if (/^[#;]([\s#;]|$)/.test(line)) return "";

  const bare = line.split(/[#;]/, 1)[0].trim();
  if (isAddress(bare)) return parseAddressRange(bare) === "faulty" ? undefined : bare;
  return isAddress(line.split(/[\s,]/, 1)[0]) ? undefined : line.replace(/\s[#;] .*/, "").trim();
}

/**
 * Builds the set of excluded values, with each entry in every normalized form that an event may
 * have.
 */
export function exclusionSetOf(entries: readonly string[], selection: Selection): ValueSet {
  const texts = entries.filter((entry) => !isAddress(entry));
  const folded = selection.foldCase ? texts.map(foldCase) : [];
  return valueSetOf([
    ...entries,
    ...folded,
    ...texts.filter((text) => text.includes(".")).map(FIELD_TYPES.domain.prepare),
  ]);
}
