import { UsageError } from "../errors.js";
import { quote } from "../events/text.js";

/** A monitor that did not finish a round. */
export interface MissingMonitor {
  readonly monitor: string;
  /** What was given to `drop`, or the MessageError for which the coordinator put it out. */
  readonly reason: Error;
}

/** The monitors of a round, numbered by slots, and which of them are still in it. */
export class Roster {
  readonly names: readonly string[];
  readonly #slots = new Map<string, number>();
  readonly #reasons = new Map<number, Error>();

  constructor(names: Iterable<string>) {
    this.names = [...names];
    for (const name of this.names) {
      if (this.#slots.has(name)) throw new UsageError(`two monitors are named ${quote(name)}`);
      this.#slots.set(name, this.#slots.size);
    }
  }

  slotOf(name: string): number {
    const slot = this.#slots.get(name);
    if (slot === undefined) throw new UsageError(`this round has no monitor named ${quote(name)}`);
    return slot;
  }

  isIn(slot: number): boolean {
    return !this.#reasons.has(slot);
  }

  putOut(slot: number, reason: Error): void {
    this.#reasons.set(slot, reason);
  }

  /** The slots of the monitors that are still in. */
  present(): number[] {
    return [...this.#slots.values()].filter((slot) => this.isIn(slot));
  }

  missing(): MissingMonitor[] {
    return this.names.flatMap((monitor, slot) => {
      const reason = this.#reasons.get(slot);
      return reason ? { monitor, reason } : [];
    });
  }
}
