// Reads numbers, sizes and lengths of time as people write them, in flags and in files.

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

const BYTE_UNITS: Partial<Record<string, number>> = {
  "": 1,
  B: 1,
  k: 1e3,
  K: 1e3,
  kB: 1e3,
  KB: 1e3,
  M: 1e6,
  MB: 1e6,
  G: 1e9,
  GB: 1e9,
  KiB: 2 ** 10,
  MiB: 2 ** 20,
  GiB: 2 ** 30,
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

const UNITS_MS = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };

/** A length of time such as `90s`, `15m` or `7d`, or NaN. */
export function readDuration(text: string): number {
  const [, number, unit] = /^(\d+(?:\.\d+)?)([smhdw])$/.exec(text) ?? [];
  return Number(number) * UNITS_MS[unit as keyof typeof UNITS_MS];
}
