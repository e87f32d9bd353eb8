// Values that are kept for a time, and are not trusted once the clock has been set back.

export interface Cached<Value> {
  readonly value: Value;
  readonly madeAt: number;
  readonly validUntil: number;
}

export function isFresh<Value>(
  cached: Cached<Value> | undefined,
  now: number,
): cached is Cached<Value> {
  return cached !== undefined && now >= cached.madeAt && now < cached.validUntil;
}

/** Keeps the results of asynchronous work by key. Callers that come during the work share it. */
export class PromiseCache<Key, Value extends { readonly validUntil: number }> {
  readonly #entries = new Map<Key, Cached<Promise<Value>>>();

  async get(key: Key, make: () => Promise<Value>): Promise<Value> {
    const now = Date.now();
    const cached = this.#entries.get(key);
    if (isFresh(cached, now)) return cached.value;

    const entry = { value: make(), madeAt: now, validUntil: Infinity };
    this.#entries.set(key, entry);
    try {
      entry.validUntil = (await entry.value).validUntil;
    } catch (error) {
      // Those who wait for this value get its error. The next caller must get a new attempt.
      entry.validUntil = now;
      throw error;
    }
    return entry.value;
  }

  delete(key: Key): void {
    this.#entries.delete(key);
  }

  clear(): void {
    this.#entries.clear();
  }
}
