// Numbers, sizes and prefix lengths as people write them, in flags and in files.
import { type Prefix, WHOLE_ADDRESS } from "../kernel/list.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

const BYTE_UNITS: Partial<Record<string, number>> = {
  ...{ "": 1, B: 1, k: 1e3, K: 1e3, kB: 1e3, KB: 1e3, M: 1e6, MB: 1e6, G: 1e9, GB: 1e9 },
  ...{ KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 },
};

/** A decimal number, or NaN. */
export function readNumber(text: string): number {
  return NUMBER.test(text) ? Number(text) : NaN;
}

/** A size such as `500kB`, or NaN. */
export function readBytes(text: string): number {
  const [, number = "", unit = ""] = /^(.*\d) ?([a-z]{0,3})$/i.exec(text) ?? [];
  return readNumber(number) * (BYTE_UNITS[unit] ?? NaN);
}

/** `24,48` gives both lengths. A single one is for IPv4 if it can be, and otherwise for IPv6. */
export function readPrefix(text: string): Prefix | undefined {
  const lengths = /^\/?\d{1,3}(,\/?\d{1,3})?$/.test(text)
    ? text.replaceAll("/", "").split(",").map(Number)
    : [];
  const [ipv4 = NaN, ipv6 = WHOLE_ADDRESS.ipv6] =
    lengths.length === 1 && lengths[0] > WHOLE_ADDRESS.ipv4
      ? [WHOLE_ADDRESS.ipv4, ...lengths]
      : lengths;
  return ipv4 <= WHOLE_ADDRESS.ipv4 && ipv6 <= WHOLE_ADDRESS.ipv6 ? { ipv4, ipv6 } : undefined;
}
