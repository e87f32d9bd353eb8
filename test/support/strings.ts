import { Collector } from "../../src/kernel/collector.js";

/** The key 00 01 02 … 0f. */
export const KEY = [0x0706050403020100n, 0x0f0e0d0c0b0a0908n];

/** Two events with the same hash under KEY, found by a collision search. */
export const TWINS = ["cniemonlmfklehlj", "badgjfhfdmkheccb"];

export function stringsOf(items) {
  const buffers = items.map((item) => Buffer.from(item));
  let end = 0;
  const offsets = Uint32Array.from([0, ...buffers.map((buffer) => (end += buffer.length))]);
  return { bytes: Buffer.concat(buffers), offsets };
}

export function itemsOf({ bytes, offsets }) {
  return Array.from(offsets.subarray(1), (end, i) => Buffer.from(bytes.subarray(offsets[i], end)));
}

/** The set that `fill` puts in a new collector. */
export async function collect(fill, rules) {
  const collector = new Collector(KEY, rules);
  try {
    await fill(collector);
    return collector.finish();
  } finally {
    collector.close();
  }
}
