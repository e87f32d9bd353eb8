// Adds the date to the rows of a W3C log that have only a time of day. The date comes from the
// `#Date` directive above them.

const DATE = /^#Date: *(\d{4}-\d\d-\d\d)(?: (\d\d))?/;
const DAY_MS = 86_400_000;

/** Keeps track of the date through a file's rows, including past midnight. */
export class Calendar {
  constructor(
    private midnight = NaN,
    private hour = 0,
  ) {}

  copy(): Calendar {
    return new Calendar(this.midnight, this.hour);
  }

  applyDirective(directive: string): void {
    const date = DATE.exec(directive);
    if (!date) return;

    this.midnight = Date.parse(date[1]);
    this.hour = Number(date.at(2) ?? 0);
  }

  /** Returns the next row's time of day with the date before it, if the date is known. */
  addDate(clock: string): string {
    if (Number.isNaN(this.midnight) || !/^\d\d:/.test(clock)) return clock;

    // A step back of over twelve hours means that midnight has passed. A smaller one is a clock
    // change.
    const hour = Number(clock.slice(0, 2));
    if (hour < this.hour - 12) this.midnight += DAY_MS;
    this.hour = hour;
    return `${new Date(this.midnight).toISOString().slice(0, 10)} ${clock}`;
  }
}
