// Parses the values of flags: numbers, byte sizes and prefixes. Their ranges are checked where the
// values are used.
import { InvalidArgumentError } from "commander";
import { readPrefix } from "../events/prefix.js";
import type { Prefix } from "../kernel/list.js";
import { readBytes, readNumber } from "../platform/quantities.js";

export function parseNumber(text: string): number {
  if (Number.isNaN(readNumber(text))) throw new InvalidArgumentError("It must be a number.");
  return Number(text);
}

export function parseBytes(text: string): number {
  const bytes = readBytes(text);
  if (!Number.isNaN(bytes)) return bytes;
  throw new InvalidArgumentError("It must be a number of bytes, such as 500000, 500kB or 2MiB.");
}

export function parsePrefix(text: string): Prefix {
  const prefix = readPrefix(text);
  if (prefix) return prefix;
  throw new InvalidArgumentError("Give an IPv4 length up to 32 and an IPv6 one up to 128: 24,48.");
}
