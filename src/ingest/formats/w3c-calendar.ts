// A W3C log may have only the time of day in its rows, and the date in a directive above them.

const DATE = /^#Date: *(\d{4}-\d\d-\d\d)(?: (\d\d))?/;
const DAY_MS = 86_400_000;

/** Follows the date through a file's rows. */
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

  /** The next row's time of day, with its date if that is known. */
  addDate(clock: string): string {
    if (Number.isNaN(this.midnight) || !/^\d\d:/.test(clock)) return clock;

    // A clock that is set back is no new day, unless it goes back by over twelve hours.
    const hour = Number(clock.slice(0, 2));
    if (hour < this.hour - 12) this.midnight += DAY_MS;
    this.hour = hour;
    return `${new Date(this.midnight).toISOString().slice(0, 10)} ${clock}`;
  }
}
