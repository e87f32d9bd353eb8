// A map of bounded size, for what a reader remembers about earlier lines.

/**
 * Holds at most `capacity` keys, and always the half of that number which were set last. Two
 * generations make forgetting cost nothing for each key.
 */
export class RecentMap<Value> {
  #young = new Map<string, Value>();
  #old = new Map<string, Value>();

  constructor(private readonly capacity: number) {}

  get(key: string): Value | undefined {
    return this.#young.get(key) ?? this.#old.get(key);
  }

  set(key: string, value: Value): void {
    const isNew = !this.#young.has(key);
    if (isNew && 2 * this.#young.size >= this.capacity) {
      this.#old = this.#young;
      this.#young = new Map();
    }
    this.#young.set(isNew ? detached(key) : key, value);
  }

  delete(key: string): void {
    this.#young.delete(key);
    this.#old.delete(key);
  }
}

/** Copies a text, so that it does not keep the whole block that it is a part of in memory. */
export function detached(text: string): string {
  return Buffer.from(text).toString();
}
