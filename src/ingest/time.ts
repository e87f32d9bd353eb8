// Parses the times that logs and users write, into milliseconds since 1970.
import type * as Luxon from "luxon";
import { UsageError } from "../errors.js";
import { requireFromPackage } from "../platform/package-files.js";
import { readDuration } from "../platform/quantities.js";
import { ZONE_HOURS, monthNamed } from "./time-names.js";

const MINUTE_MS = 60_000;
const DAY_MS = 24 * 60 * MINUTE_MS;

/**
 * Zones change their offsets only on a quarter of an hour, so an offset is cached for that long.
 */
const QUARTER_MS = 15 * MINUTE_MS;

const WEEKDAY = String.raw`(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?`;
const ZONE =
  ` ?(?<zone>${Object.keys(ZONE_HOURS).join("|")})?` +
  // Go writes the zone's name after the offset.
  String.raw`(?:(?<offset>[+-]\d\d(?::?\d\d)?)(?: [a-z]{3,5}| [+-]\d\d)?)?`;
const CLOCK =
  String.raw`(?:[T ,;|\t:@"-]{1,4}(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d(?:[.,]\d+)?))?` +
  String.raw`(?: ?(?<half>[ap])m)?${ZONE}(?: (?<lateYear>\d{4}))?)?`;
const MONTH = String.raw`(?<name>[a-zäéû]{3,9})\.?`;

/**
 * Times such as 20250304 or 20250304103000. They are tried before Unix times, since as those they
 * would fall before 1977 or after 2600.
 */
const COMPACT = new RegExp(
  String.raw`^(?<year>20\d\d)(?<month>\d\d)(?<day>\d\d)` +
    String.raw`(?:T?(?<hour>\d\d)(?<minute>\d\d)(?<second>\d\d(?:\.\d+)?)?${ZONE})?$`,
);

/** A time of day followed by a date, as when a table has its columns in that order. */
const CLOCK_FIRST = /^(\d\d?:[\d:.]+(?: ?[ap]m)?)[ ,;|\t"]+(.+)$/i;

const DATES = [
  String.raw`(?<year>\d{4})[-/.](?<month>\d\d?)[-/.](?<day>\d\d?)`,
  String.raw`(?<day>\d\d?)[-/ ]${MONTH}[-/ ](?<year>\d{4}|\d\d)`,
  String.raw`${MONTH} {1,3}(?<day>\d\d?)(?:,? (?<year>\d{4}))?`,
  String.raw`(?<day>\d\d?)\.(?<month>\d\d?)\.(?<year>\d{4}|\d\d)`,
  String.raw`(?<first>\d\d?)[-/](?<other>\d\d?)[-/](?<year>\d{4}|\d\d)`,
].map((date) => new RegExp(`^${WEEKDAY}${date}${CLOCK}$`, "i"));

type Parts = Partial<Record<string, string>>;

export interface TimeOptions {
  /** The zone for times that do not state one. The default is this machine's. */
  readonly zone?: string;
  /** The latest time that the file can plausibly contain. A missing year is inferred from it. */
  readonly latest: number;
  readonly isDayFirst?: boolean;
}

/** Parses the times in one file. */
export class TimeParser {
  /**
   * Whether the last time read had an ambiguous date, such as 3/4/2025, and the order was guessed.
   */
  hasGuessed = false;

  #cachedQuarter = NaN;
  #cachedOffset = 0;

  constructor(private readonly options: TimeOptions) {}

  /** Returns milliseconds since 1970, or NaN if the text is not a time. */
  read(text: string): number {
    this.hasGuessed = false;
    const compact = COMPACT.exec(text)?.groups;
    if (compact) return this.#fromParts(compact);

    if (/^\d{9,19}(\.\d*)?$/.test(text)) return fromEpoch(Number(text));

    if (/^[2-7]\d{4}(\.\d+)?$/.test(text)) return this.#toUtc(fromSpreadsheet(Number(text)), {});

    for (const date of DATES) {
      const parts = date.exec(text)?.groups;
      if (parts) return this.#fromParts(parts);
    }

    const turned = CLOCK_FIRST.exec(text);
    return turned && !turned[2].includes(":") ? this.read(`${turned[2]} ${turned[1]}`) : NaN;
  }

  #fromParts(parts: Parts): number {
    const [month, day] = this.#monthAndDay(parts);
    const inYear = (year: number): number => this.#toUtc(wallClock(year, month, day, parts), parts);

    const year = parts.year ?? parts.lateYear;
    if (year) return inYear(fullYear(year));

    // Take the latest year that does not put the time in the future. Two days of slack allow for a
    // wrong zone or a fast clock.
    const horizon = this.options.latest + 2 * DAY_MS;
    for (let back = 0; back <= 8; back++) {
      const time = inYear(new Date(horizon).getUTCFullYear() - back);
      if (time <= horizon) return time;
    }
    return NaN;
  }

  #monthAndDay({ name, month, day, first, other }: Parts): [number, number] {
    if (name) return [monthNamed(name), Number(day)];
    if (month) return [Number(month), Number(day)];

    const { isDayFirst } = this.options;
    this.hasGuessed = isDayFirst === undefined && Number(first) !== Number(other);
    return isDayFirst ? [Number(other), Number(first)] : [Number(first), Number(other)];
  }

  #toUtc(wall: number, { zone, offset }: Parts): number {
    if (offset) {
      const minutes =
        60 * Number(offset.slice(1, 3)) + (offset.length > 3 ? Number(offset.slice(-2)) : 0);
      return wall - (offset.startsWith("-") ? -minutes : minutes) * MINUTE_MS;
    }
    if (zone) return wall - 60 * ZONE_HOURS[zone.toUpperCase()] * MINUTE_MS;
    if (this.options.zone === "UTC" || Number.isNaN(wall)) return wall;

    const quarter = Math.floor(wall / QUARTER_MS);
    if (quarter !== this.#cachedQuarter) {
      this.#cachedQuarter = quarter;
      this.#cachedOffset = offsetAt(quarter * QUARTER_MS, this.options.zone);
    }
    return wall - this.#cachedOffset;
  }
}

/** Reads a year of two digits as one from 1970 to 2069. */
function fullYear(digits: string): number {
  const year = Number(digits);
  if (digits.length > 2) return year;
  return year + (year < 70 ? 2000 : 1900);
}

/**
 * Reads a Unix time in seconds, milliseconds, microseconds or nanoseconds: the first of those units
 * that gives a year before about 5000.
 */
function fromEpoch(number: number): number {
  if (number < 1e11) return number * 1000;
  return number < 1e14 ? number : number / (number < 1e17 ? 1e3 : 1e6);
}

/**
 * Reads a spreadsheet's serial date (days since 30 December 1899), which an unformatted cell shows.
 */
function fromSpreadsheet(days: number): number {
  return Date.UTC(1899, 11, 30) + 1000 * Math.round((days * DAY_MS) / 1000);
}

/** Returns the time as if it were in UTC, or NaN if there is no such day or hour. */
function wallClock(year: number, month: number, day: number, parts: Parts): number {
  const { hour = "0", minute = "0", second = "0", half } = parts;
  const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
  const seconds = Number(second.replace(",", "."));

  const midnight = Date.UTC(year, month - 1, day);
  const isDay = month >= 1 && month <= 12 && day >= 1 && midnight < Date.UTC(year, month);
  if (!isDay || hours > 23 || Number(minute) > 59 || seconds >= 61) return NaN;
  return midnight + (60 * hours + Number(minute)) * MINUTE_MS + 1000 * seconds;
}

function luxon(): typeof Luxon {
  return requireFromPackage("luxon") as typeof Luxon;
}

const offsets = new Map<string, number>();

/** Returns a zone's offset from UTC, in milliseconds, at the moment when its clocks show `wall`. */
function offsetAt(wall: number, zone = "system"): number {
  const key = `${zone} ${wall}`;
  let offset = offsets.get(key);
  if (offset === undefined) {
    const shown = luxon().DateTime.fromMillis(wall, { zone: "utc" });
    offset = wall - shown.setZone(zone, { keepLocalTime: true }).toMillis();
    if (offsets.size > 100_000) offsets.clear();
    offsets.set(key, offset);
  }
  return offset;
}

/** Checks an IANA zone name or an offset such as +02:00, and returns it in the form for `Clock`. */
export function checkZone(given: string): string {
  const zone = given.replace(
    /^([+-]\d\d?):?(\d\d)?$/,
    (_, hours: string, minutes = "00") => `UTC${hours}:${minutes as string}`,
  );
  if (luxon().Info.normalizeZone(zone).isValid) return zone;
  throw new UsageError(
    `there is no time zone "${given}"; try one such as Europe/Paris, UTC or +02:00`,
  );
}

/**
 * Parses a time from the user: an unambiguous date, or a duration such as `24h`, meaning that long
 * ago.
 */
export function readGivenTime(text: string, options: TimeOptions): number {
  const parser = new TimeParser(options);
  const time = Number.isNaN(readDuration(text))
    ? parser.read(text)
    : options.latest - readDuration(text);
  if (!Number.isNaN(time) && !parser.hasGuessed) return time;
  throw new UsageError(`"${text}" is no clear time; try 2025-03-04, 2025-03-04T10:30Z or 24h`);
}
