import { createHash } from "node:crypto";

/** A seeded source of numbers in [0, 1), with the usual conveniences. */
export function seeded(seed) {
  let block = 0;
  let words = [];
  const next = () => {
    if (words.length === 0) {
      const bytes = createHash("shake128", { outputLength: 1024 })
        .update(`${seed}/${block++}`)
        .digest();
      words = Array.from({ length: 256 }, (_, i) => bytes.readUInt32LE(4 * i));
    }
    return words.pop() / 2 ** 32;
  };
  const below = (bound) => Math.floor(next() * bound);
  return {
    next,
    below,
    pick: (items) => items[below(items.length)],
    bytes: (length) => Buffer.from(Array.from({ length }, () => below(256))),
    bigBelow: (bound) => ((BigInt(below(2 ** 32)) << 32n) | BigInt(below(2 ** 32))) % bound,
  };
}

/** Sets for `monitors` monitors, in which most events are rare and a few are everywhere. */
export function randomSets(random, monitors, events) {
  const sets = Array.from({ length: monitors }, () => new Set());
  for (let event = 0; event < events; event++) {
    const copies = 1 + Math.floor(random.next() ** 3 * 2 * monitors);
    for (let i = 0; i < copies; i++)
      sets[Math.floor(random.next() ** 2 * monitors)].add(`e${event}`);
  }
  return sets;
}

export const numbered = (prefix, count) => Array.from({ length: count }, (_, i) => `${prefix}${i}`);
