// Slow and obvious versions of what the product does quickly, written from the docs.

const MASK = 2n ** 64n - 1n;
const rotate = (word, bits) => ((word << bits) | (word >> (64n - bits))) & MASK;

export function sipHash13([key0, key1], bytes) {
  const v = [
    key0 ^ 0x736f6d6570736575n,
    key1 ^ 0x646f72616e646f6dn,
    key0 ^ 0x6c7967656e657261n,
    key1 ^ 0x7465646279746573n,
  ];
  const mix = (a, b, bits) => {
    v[a] = (v[a] + v[b]) & MASK;
    v[b] = rotate(v[b], bits) ^ v[a];
  };
  const round = () => {
    mix(0, 1, 13n);
    v[0] = rotate(v[0], 32n);
    mix(2, 3, 16n);
    mix(0, 3, 21n);
    mix(2, 1, 17n);
    v[2] = rotate(v[2], 32n);
  };

  const padded = Buffer.alloc(8 * Math.floor(bytes.length / 8) + 8);
  padded.set(bytes);
  padded[padded.length - 1] = bytes.length & 0xff;
  for (let at = 0; at < padded.length; at += 8) {
    v[3] ^= padded.readBigUInt64LE(at);
    round();
    v[0] ^= padded.readBigUInt64LE(at);
  }
  v[2] ^= 0xffn;
  for (let i = 0; i < 3; i++) round();
  return v[0] ^ v[1] ^ v[2] ^ v[3];
}

export function cellOf(hash, draw, cells) {
  let mixed = hash;
  if (draw > 0) {
    mixed = (hash + BigInt(draw) * 0x9e3779b97f4a7c15n) & MASK;
    mixed = ((mixed ^ (mixed >> 30n)) * 0xbf58476d1ce4e5b9n) & MASK;
    mixed = ((mixed ^ (mixed >> 27n)) * 0x94d049bb133111ebn) & MASK;
    mixed ^= mixed >> 31n;
  }
  return (mixed * BigInt(cells)) >> 64n;
}

/** The coding of a subset of 0 to size − 1, as docs/protocol.md gives it. */
export function encodeSubset(members, size) {
  const head = [];
  for (let rest = members.length; head.length === 0 || rest > 0; rest >>= 7) {
    head.push((rest & 0x7f) | (rest >= 0x80 ? 0x80 : 0));
  }

  let listed = members;
  if (BigInt(members.length) > size / 2n) {
    const present = new Set(members);
    listed = Array.from({ length: Number(size) }, (_, i) => BigInt(i)).filter(
      (x) => !present.has(x),
    );
  }
  if (listed.length === 0) return Buffer.from(head);

  const n = BigInt(listed.length);
  const width = BigInt(Math.max(0, (size / n).toString(2).length - 3));
  const gaps = listed.map((member, i) => member - (i === 0 ? 0n : listed[i - 1] + 1n));
  const stop = (4096n * n) / ((size >> width) + (n - (n >> width)) / 2n);
  const highs = gaps.map((gap) => Number(gap >> width));
  return Buffer.concat([Buffer.from(head), packBits(gaps, width), rangeCode(highs, Number(stop))]);
}

export function packBits(values, width) {
  const number = values.reduceRight((all, value) => (all << width) | (value % (1n << width)), 0n);
  return bigEndian(number, Math.ceil((values.length * Number(width)) / 8)).reverse();
}

function rangeCode(numbers, stop) {
  const starts = [];
  let left = 4096;
  do {
    starts.push(4096 - left);
    left -= Math.min(left - 1, Math.floor((left * stop + 2048) / 4096));
  } while (left >= 64);
  const escape = starts.length;
  starts.push(4096 - left, 4096);

  let [low, range, words] = [0n, 2n ** 56n, 1];
  for (const number of numbers) {
    for (const symbol of [...Array(Math.floor(number / escape)).fill(escape), number % escape]) {
      const unit = range / 4096n;
      low += unit * BigInt(starts[symbol]);
      range = unit * BigInt(starts[symbol + 1] - starts[symbol]);
      if (range < 2n ** 24n) [low, range, words] = [low << 32n, range << 32n, words + 1];
    }
  }
  return bigEndian((low + 2n ** 24n - 1n) >> 24n, 4 * words);
}

function bigEndian(number, length) {
  return Buffer.from(length === 0 ? "" : number.toString(16).padStart(2 * length, "0"), "hex");
}

/** For each event, the indexes of the sets that hold it. */
export function holdersByEvent(sets) {
  const holders = new Map();
  sets.forEach((set, i) => {
    for (const event of new Set(set)) holders.set(event, [...(holders.get(event) ?? []), i]);
  });
  return holders;
}

export function widespreadIn(sets, threshold) {
  const held = [...holdersByEvent(sets)].filter(([, holders]) => holders.length >= threshold);
  return new Set(held.map(([event]) => event));
}

export const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);
export const sortedDistinct = (values) => [...new Set(values)].sort(compare);
