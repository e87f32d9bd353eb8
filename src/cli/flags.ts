// Readers for the values of flags. Ranges are checked where the values are used.
import { InvalidArgumentError } from "commander";
import { type Prefix, WHOLE_ADDRESS } from "../kernel/list.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export function parseNumber(text: string): number {
  if (!NUMBER.test(text)) throw new InvalidArgumentError("It must be a number.");
  return Number(text);
}

const BYTE_UNITS: Partial<Record<string, number>> = {
  ...{ "": 1, B: 1, k: 1e3, K: 1e3, kB: 1e3, KB: 1e3, M: 1e6, MB: 1e6, G: 1e9, GB: 1e9 },
  ...{ KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 },
};

export function parseBytes(text: string): number {
  const [, number = "", unit = ""] = /^(.*\d) ?([a-z]{0,3})$/i.exec(text) ?? [];
  const bytes = NUMBER.test(number) ? Number(number) * (BYTE_UNITS[unit] ?? NaN) : NaN;
  if (!Number.isNaN(bytes)) return bytes;
  throw new InvalidArgumentError("It must be a number of bytes, such as 500000, 500kB or 2MiB.");
}

/** `24,48` gives both lengths. A single one is for IPv4 if it can be, and otherwise for IPv6. */
export function parsePrefix(text: string): Prefix {
  const lengths = /^\/?\d{1,3}(,\/?\d{1,3})?$/.test(text)
    ? text.replaceAll("/", "").split(",").map(Number)
    : [];
  const [ipv4 = NaN, ipv6 = WHOLE_ADDRESS.ipv6] =
    lengths.length === 1 && lengths[0] > WHOLE_ADDRESS.ipv4
      ? [WHOLE_ADDRESS.ipv4, ...lengths]
      : lengths;

  if (ipv4 <= WHOLE_ADDRESS.ipv4 && ipv6 <= WHOLE_ADDRESS.ipv6) return { ipv4, ipv6 };
  throw new InvalidArgumentError("Give an IPv4 length up to 32 and an IPv6 one up to 128: 24,48.");
}
