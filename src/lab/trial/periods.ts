// Sets of moments, as lists of periods that are in order and apart.

/** The moments from `since` up to, but without, `until`. */
export interface Period {
  since: number;
  until: number;
}

/** The moments that are in any of some periods, which may overlap and be in any order. */
export function unionOf(periods: readonly Period[]): Period[] {
  const union: Period[] = [];
  for (const { since, until } of periods.toSorted((a, b) => a.since - b.since)) {
    const last = union.at(-1);
    if (last && since <= last.until) last.until = Math.max(last.until, until);
    else if (since < until) union.push({ since, until });
  }
  return union;
}

/** The moments that are in none of the periods. */
export function complementOf(periods: readonly Period[]): Period[] {
  const starts = [-Infinity, ...periods.map(({ until }) => until)];
  return starts.map((since, i) => ({ since, until: periods.at(i)?.since ?? Infinity }));
}

export function intersectionOf(a: readonly Period[], b: readonly Period[]): Period[] {
  const common: Period[] = [];
  for (let i = 0, j = 0; i < a.length && j < b.length;) {
    const since = Math.max(a[i].since, b[j].since);
    const until = Math.min(a[i].until, b[j].until);
    if (since < until) common.push({ since, until });

    if (a[i].until === until) i++;
    else j++;
  }
  return common;
}

export function includes({ since, until }: Period, time: number): boolean {
  return since <= time && time < until;
}
