// Puts a length of time into words.

const UNITS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
] as const;

/** Gives the largest unit and the one after it, such as `1 hour 5 minutes`. */
export function describeLength(ms: number): string {
  let seconds = Math.max(1, Math.round(ms / 1000));
  const first = UNITS.findIndex(([, size]) => seconds >= size);

  const parts: string[] = [];
  for (const [unit, size] of UNITS.slice(first, first + 2)) {
    const count = Math.floor(seconds / size);
    seconds -= count * size;
    if (count > 0) parts.push(`${count} ${unit}${count === 1 ? "" : "s"}`);
  }
  return parts.join(" ");
}
