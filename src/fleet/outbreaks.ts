// The signal of a worm: persistent findings that share a value, and whose number keeps growing.

export interface OutbreakSettings {
  /** The field of the key that like findings share. */
  readonly field: string;
  readonly min: number;
  readonly growth: number;
  readonly rises: number;
}

export interface Outbreak {
  readonly field: string;
  readonly value: string;
  /** How many persistent findings had the value when the trend began, and how many have it now. */
  readonly from: number;
  readonly count: number;
}

export const USUAL_OUTBREAK: OutbreakSettings = { field: "dst_port", min: 10, growth: 2, rises: 3 };

/** A finding is persistent once so many rounds in a row have found it. */
export const PERSISTENT_ROUNDS = 2;

/** A trend is over when its count falls below this share of its peak, or stalls for so many rounds. */
const SLIP = 0.9;
const STALL_ROUNDS = 10;

interface Trend {
  readonly from: number;
  peak: number;
  rises: number;
  stalled: number;
  hasAlerted: boolean;
}

/** Plain data, between two rounds. */
export interface OutbreakState {
  readonly settings: OutbreakSettings;
  readonly counts: [value: string, count: number][];
  readonly climbs: [value: string, trend: Trend][];
}

/** The settings for a key that says nothing of outbreaks. */
export function usualOutbreakOf(key: readonly string[]): OutbreakSettings | undefined {
  return key.length > 1 && key.includes(USUAL_OUTBREAK.field) ? USUAL_OUTBREAK : undefined;
}

/** Follows one rule's findings from round to round. */
export class OutbreakDetector {
  #last: Map<string, number>;
  #counts = new Map<string, number>();
  readonly #trends: Map<string, Trend>;

  /** What was saved under other settings is ignored. */
  constructor(
    readonly settings: OutbreakSettings,
    saved?: OutbreakState,
  ) {
    const isOurs = JSON.stringify(saved?.settings) === JSON.stringify(settings);
    this.#last = new Map(isOurs ? saved?.counts : []);
    this.#trends = new Map(isOurs ? structuredClone(saved?.climbs) : []);
  }

  save(): OutbreakState {
    return { settings: this.settings, counts: [...this.#last], climbs: [...this.#trends] };
  }

  /** Takes one of this round's persistent findings. */
  count(event: Readonly<Record<string, string>>): void {
    const value = event[this.settings.field];
    this.#counts.set(value, (this.#counts.get(value) ?? 0) + 1);
  }

  /** Ends the round. Returns the outbreaks that it is the first to show. */
  conclude(): Outbreak[] {
    const { field, min, growth, rises } = this.settings;
    const outbreaks: Outbreak[] = [];

    for (const [value, trend] of this.#trends) {
      const count = this.#counts.get(value) ?? 0;
      if (count > trend.peak)
        Object.assign(trend, { peak: count, rises: trend.rises + 1, stalled: 0 });
      else if (count < SLIP * trend.peak || ++trend.stalled >= STALL_ROUNDS)
        this.#trends.delete(value);

      if (trend.hasAlerted || trend.rises < rises || count < Math.max(min, growth * trend.from))
        continue;
      trend.hasAlerted = true;
      outbreaks.push({ field, value, from: trend.from, count });
    }

    // A trend is measured from after its first rise, so that one jump, as at a start, is no growth.
    for (const [value, count] of this.#counts) {
      if (this.#trends.has(value) || count <= (this.#last.get(value) ?? 0)) continue;
      this.#trends.set(value, {
        from: count,
        peak: count,
        rises: 0,
        stalled: 0,
        hasAlerted: false,
      });
    }
    this.#last = this.#counts;
    this.#counts = new Map();
    return outbreaks;
  }
}

export function describeOutbreak({ field, value, from, count }: Outbreak): string {
  return `${field} ${value}: from ${from} to ${count} persistent findings`;
}
