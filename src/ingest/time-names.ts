// The names of months and the abbreviations of time zones that logs use.

/** How each month begins in English, German, French, Spanish, Italian, Portuguese and Dutch. */
const MONTHS = [
  "jan jän ene gen",
  "feb fév fev",
  "mar mär mrz mrt",
  "apr avr abr",
  "may mai mag mei",
  "jun juin giu",
  "jul juil lug",
  "aug aoû ago",
  "sep set",
  "oct okt ott out",
  "nov",
  "dec dez déc dic",
];

const MONTH_NUMBERS = new Map(
  MONTHS.flatMap((starts, i) => starts.split(" ").map((start) => [start, i + 1])),
);

/** Returns a month's number from 1 to 12, or NaN for an unknown name. */
export function monthNamed(name: string): number {
  const start = name.slice(0, 4).toLowerCase();
  return MONTH_NUMBERS.get(start.slice(0, 3)) ?? MONTH_NUMBERS.get(start) ?? NaN;
}

/** Hours ahead of UTC. CST, CDT and IST are left out: each is in wide use for several zones. */
// prettier-ignore
export const ZONE_HOURS: Readonly<Record<string, number>> = {
  Z: 0, UTC: 0, GMT: 0, WET: 0, WEST: 1, BST: 1, CET: 1, CEST: 2, EET: 2, EEST: 3, MSK: 3,
  HKT: 8, SGT: 8, JST: 9, KST: 9, AEST: 10, AEDT: 11, NZST: 12, NZDT: 13,
  EST: -5, EDT: -4, MST: -7, MDT: -6, PST: -8, PDT: -7,
};
