// Mirrors in memory the store's settings whose names share a prefix, whichever node changes them.
import { EventEmitter } from "node:events";
import type { Store } from "../store/store.js";

/** Settings to store, by their full names. Those that are undefined are removed. */
export type Changes = Record<string, unknown>;

/** A record that holds from one time to another. */
export interface Period {
  readonly since: number;
  readonly until: number;
}

/** When the first of these ends, or Infinity if there are none. */
export function firstEndOf(periods: readonly Pick<Period, "until">[]): number {
  return periods.reduce((end, { until }) => Math.min(end, until), Infinity);
}

/** Emits `change`, with the rest of a setting's name, when a setting is stored or removed. */
export class SettingGroup<Value> extends EventEmitter<{ change: [name: string] }> {
  readonly #values = new Map<string, Value>();

  constructor(
    private readonly store: Store,
    private readonly prefix: string,
  ) {
    super();
  }

  /** The values, by the rest of their names. */
  get values(): ReadonlyMap<string, Value> {
    return this.#values;
  }

  async load(): Promise<void> {
    const { store, prefix } = this;
    store.events.on("setting", (name, value) => {
      if (name.startsWith(prefix)) this.#apply(name.slice(prefix.length), value);
    });
    for (const [name, value] of await store.settings(prefix)) this.#apply(name, value);
  }

  toPut(name: string, value: Value): Changes {
    return { [this.prefix + name]: value };
  }

  toRemove(names: readonly string[]): Changes {
    const stored = names.filter((name) => this.#values.has(name));
    return Object.fromEntries(stored.map((name) => [this.prefix + name, undefined]));
  }

  #apply(name: string, value: unknown): void {
    if (value === undefined) this.#values.delete(name);
    else this.#values.set(name, value as Value);
    this.emit("change", name);
  }
}

export function mergeChanges(changes: readonly Changes[]): Changes {
  return Object.fromEntries(changes.flatMap((one) => Object.entries(one)));
}

/** Gives the time that a stored time is to be replaced with. Most times stay as they are. */
export type TimeCorrection = (time: number) => number;

/** The changes that move each period to its corrected start, and keep its length. */
export function toCorrectPeriods<Value extends Period>(
  group: SettingGroup<Value>,
  correct: TimeCorrection,
  toPut = (name: string, value: Value): Changes => group.toPut(name, value),
): Changes {
  const changes: Changes[] = [];
  for (const [name, value] of group.values) {
    const since = correct(value.since);
    if (since !== value.since)
      changes.push(toPut(name, { ...value, since, until: value.until + since - value.since }));
  }
  return mergeChanges(changes);
}
