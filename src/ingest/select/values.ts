// Values that a user writes down, as sets that canonical values can be looked up in.
import { UsageError } from "../../errors.js";
import { canonicalText, quote } from "../../events/text.js";
import { type ValueRange, ValueSet, parseAddressRange } from "../../kernel/value-set.js";
import { type FieldType, TEXT } from "../fields.js";

const PORT_MAX = 65_535;

/** The set of these values of a field. Addresses and ports may be given as ranges. */
export function valueSetOf(values: readonly string[], type: FieldType = TEXT): ValueSet {
  return new ValueSet(values.flatMap((value) => rangesOf(canonicalText(value), type)));
}

const made = new WeakMap<readonly string[], Map<string, ValueSet>>();

/** Like `valueSetOf`, but cached by the array and the meaning, however many files ask for it. */
export function sharedValueSetOf(
  values: readonly string[],
  type: FieldType,
  meaning = "",
): ValueSet {
  const sets = made.get(values) ?? new Map<string, ValueSet>();
  const set = sets.get(meaning) ?? valueSetOf(values, type);
  made.set(values, sets.set(meaning, set));
  return set;
}

function rangesOf(value: string, { kind, prepare }: FieldType): ValueRange[] {
  if (kind === "port") return portsOf(value).map((port) => single(String(port)));

  const range = parseAddressRange(value);
  if (kind === "any") {
    const text = single(prepare?.(value) ?? value);
    return Array.isArray(range) ? [range as ValueRange, text] : [text];
  }
  if (range === undefined || range === "faulty") {
    throw new UsageError(`${quote(value)} is not a clear address or range of addresses`);
  }
  return [range];
}

function portsOf(value: string): number[] {
  const ends: (string | undefined)[] = /^(\d+)(?:(?:-|\.\.)(\d+))?$/.exec(value) ?? [];
  const first = Number(ends[1]);
  const last = Number(ends[2] ?? first);
  if (first <= last && last <= PORT_MAX)
    return Array.from({ length: last - first + 1 }, (_, i) => first + i);
  throw new UsageError(`${quote(value)} is not a port or a range of ports`);
}

function single(text: string): ValueRange {
  const bytes = Buffer.from(text);
  return [bytes, bytes];
}
