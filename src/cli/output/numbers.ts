// Formats counts, sizes and rates for people. It avoids `Intl`, whose locale data takes longer to
// load than a small job takes to run.

export function formatCount(count: number | bigint): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function formatBytes(bytes: number): string {
  if (bytes < 1000) return plural(bytes, "byte");

  const rounded = Number(bytes.toPrecision(3));
  const power = Math.min(4, Math.floor(Math.log10(rounded) / 3));
  return `${rounded / 1000 ** power} ${"kMGT"[power - 1]}B`;
}

/** Two digits are all that a rate's measurement or use can bear. */
export function formatRate(rate: number): string {
  return String(Number(rate.toPrecision(2)));
}
