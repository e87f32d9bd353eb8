// A sliding window: distinct events, each with the last time that it was seen.
import { Collector } from "../kernel/collector.js";
import {
  type HashKey,
  type Strings,
  countOf,
  gatherStrings,
  hashStrings,
  sliceStrings,
} from "../kernel/strings.js";
import { EVENT_BYTES_MAX, WINDOW_BYTES_PER_EVENT } from "../limits.js";
import type { EventSet } from "./event-set.js";

/** Events, each with a time in milliseconds since 1970. */
export interface Sightings {
  readonly events: Strings;
  readonly times: Float64Array;
}

/** Records that have given an event, each with its time. Many may have given the same event. */
export interface Hits {
  /** Each event once. There may be some that no hit refers to. */
  readonly events: Strings;
  /** For each hit, the index of its event. */
  readonly indexes: Uint32Array;
  readonly times: Float64Array;
}

/** Events go through the kernel in batches of this many, which keeps its memory small. */
const BATCH_EVENTS = 2 ** 14;

/** A full window gives up this share of its events at once, so that it is seldom rebuilt. */
const EVICTED_SHARE = 1 / 8;

/** The most that a window with this capacity holds. Any has room for some of the longest events. */
export function roomOf(capacity: number): { events: number; bytes: number } {
  return {
    events: capacity,
    bytes: Math.max(capacity * WINDOW_BYTES_PER_EVENT, 16 * EVENT_BYTES_MAX),
  };
}

export class EventWindow {
  /** The latest time of an event that was given up for want of room. */
  lostUpTo = -Infinity;

  #size = 0;
  #oldest = Infinity;
  // One entry for each event, in the order of their arrival.
  #bytes = new Uint8Array(0);
  #offsets = new Uint32Array(1);
  #times = new Float64Array(0);
  #hashes = new Uint32Array(0);
  #isChanged = new Uint8Array(0);
  /** An open-addressed table, at most half full, of entries' numbers plus one. */
  #slots = new Uint32Array(16);

  #room: ReturnType<typeof roomOf>;

  /** `key` must be secret, or strangers could write events that all want the same slot. */
  constructor(
    capacity: number,
    private readonly key: HashKey,
  ) {
    this.#room = roomOf(capacity);
  }

  get size(): number {
    return this.#size;
  }

  /** If the window holds more than the new capacity, its oldest events go. */
  setCapacity(capacity: number): void {
    this.#room = roomOf(capacity);
    while (this.#size > this.#room.events || this.#offsets[this.#size] > this.#room.bytes)
      this.#evictOldest();
  }

  /** No event was last seen before this. */
  get oldest(): number {
    return this.#oldest;
  }

  /** An event keeps the latest of its times. When there is no room, the oldest events go. */
  add({ events, times }: Sightings): void {
    this.#eachHash(events, (i, hash) => this.#put(events, i, hash, times[i]));
  }

  /** The same for the events of some hits. A hit whose time is before `since`, or NaN, is left out. */
  addHits({ events, indexes, times }: Hits, since = -Infinity): void {
    if (indexes.length === 0) return;

    const latest = new Float64Array(countOf(events)).fill(-Infinity);
    for (let i = 0; i < indexes.length; i++)
      if (times[i] > latest[indexes[i]] && times[i] >= since) latest[indexes[i]] = times[i];

    const halves = sharedHashesOf(events, this.key);
    for (let i = 0; i < latest.length; i++)
      if (latest[i] !== -Infinity) this.#put(events, i, halves[2 * i], latest[i]);
  }

  /** For each of some events, when it was last seen; NaN if it is not here. */
  timesOf(events: Strings): Float64Array {
    const times = new Float64Array(countOf(events));
    this.#eachHash(events, (i, hash) => {
      const entry = this.#find(events, i, hash);
      times[i] = entry < 0 ? NaN : this.#times[entry];
    });
    return times;
  }

  /** Everything in the window, without a copy. It is valid until the window changes. */
  all(): Sightings {
    const events = { bytes: this.#bytes, offsets: this.#offsets.subarray(0, this.#size + 1) };
    return { events, times: this.#times.subarray(0, this.#size) };
  }

  /** Forgets the events that were last seen before a time. */
  expire(since: number): void {
    if (this.#oldest < since) this.keep((entry) => this.#times[entry] >= since);
  }

  /** Gives each entry of `all()` the time that a function returns for it. With NaN, it is removed. */
  retime(timeOf: (time: number, entry: number) => number): void {
    for (let entry = 0; entry < this.#size; entry++)
      this.#times[entry] = timeOf(this.#times[entry], entry);
    this.keep((entry) => !Number.isNaN(this.#times[entry]));
  }

  /** Keeps the entries of `all()` that pass a test. */
  keep(test: (entry: number) => boolean): void {
    let kept = 0;
    this.#oldest = Infinity;
    for (let entry = 0, start = 0; entry < this.#size; entry++) {
      const end = this.#offsets[entry + 1];
      if (test(entry)) {
        let out = this.#offsets[kept];
        for (let at = start; at < end; at++) this.#bytes[out++] = this.#bytes[at];
        this.#oldest = Math.min(this.#oldest, (this.#times[kept] = this.#times[entry]));
        this.#hashes[kept] = this.#hashes[entry];
        this.#isChanged[kept] = this.#isChanged[entry];
        this.#offsets[++kept] = out;
      }
      start = end;
    }
    this.#size = kept;
    this.#index(this.#slots.fill(0));
  }

  /** The events as they are now, for a round. With a test, only the entries that pass it. */
  freeze(key: HashKey, test?: (entry: number) => boolean): EventSet {
    const { events } = test ? pickSightings(this.all(), test) : this.all();
    const collector = new Collector(key);
    try {
      for (let first = 0; first < countOf(events); first += BATCH_EVENTS) {
        collector.add(sliceStrings(events, first, first + BATCH_EVENTS));
      }
      return collector.finish();
    } finally {
      collector.close();
    }
  }

  /** In batches, what has been added or seen again since `markSaved`; or else everything. */
  *batches(which: "changed" | "all"): Generator<Sightings> {
    const all = this.all();
    for (let first = 0; first < this.#size; first += BATCH_EVENTS) {
      const end = Math.min(first + BATCH_EVENTS, this.#size);
      const batch = {
        events: sliceStrings(all.events, first, end),
        times: all.times.subarray(first, end),
      };
      const isChanged = this.#isChanged.subarray(first, end);

      if (which === "all" || !isChanged.includes(0)) yield batch;
      else if (isChanged.includes(1)) yield pickSightings(batch, (i) => isChanged[i] === 1);
    }
  }

  markSaved(): void {
    this.#isChanged.fill(0);
  }

  #eachHash(events: Strings, use: (index: number, hash: number) => void): void {
    for (let first = 0; first < countOf(events); first += BATCH_EVENTS) {
      const halves = hashStrings(sliceStrings(events, first, first + BATCH_EVENTS), this.key);
      for (let i = 0; 2 * i < halves.length; i++) use(first + i, halves[2 * i]);
    }
  }

  #put(events: Strings, index: number, hash: number, time: number): void {
    const entry = this.#find(events, index, hash);
    if (entry < 0) this.#append(events, index, hash, time);
    else if (time > this.#times[entry]) {
      this.#times[entry] = time;
      this.#isChanged[entry] = 1;
    }
  }

  /** The entry of event `index`, or -1. */
  #find({ bytes, offsets }: Strings, index: number, hash: number): number {
    const mask = this.#slots.length - 1;
    const start = offsets[index];
    const length = offsets[index + 1] - start;

    for (let slot = hash & mask; this.#slots[slot] !== 0; slot = (slot + 1) & mask) {
      const entry = this.#slots[slot] - 1;
      const own = this.#offsets[entry];
      if (this.#hashes[entry] !== hash || this.#offsets[entry + 1] - own !== length) continue;

      let same = 0;
      while (same < length && bytes[start + same] === this.#bytes[own + same]) same++;
      if (same === length) return entry;
    }
    return -1;
  }

  #append({ bytes, offsets }: Strings, index: number, hash: number, time: number): void {
    const length = offsets[index + 1] - offsets[index];
    while (
      this.#size >= this.#room.events ||
      this.#offsets[this.#size] + length > this.#room.bytes
    ) {
      this.#evictOldest();
    }
    this.#reserve(length);

    const entry = this.#size++;
    let out = this.#offsets[entry];
    for (let at = offsets[index]; at < offsets[index + 1]; at++) this.#bytes[out++] = bytes[at];
    this.#offsets[entry + 1] = out;
    this.#times[entry] = time;
    this.#hashes[entry] = hash;
    this.#isChanged[entry] = 1;
    this.#oldest = Math.min(this.#oldest, time);
    this.#place(entry);
  }

  #evictOldest(): void {
    const count = Math.ceil(this.#size * EVICTED_SHARE);
    const sorted = this.#times.slice(0, this.#size).sort();
    const last = sorted[count - 1];

    let ties = count - sorted.indexOf(last);
    this.keep((entry) => this.#times[entry] > last || (this.#times[entry] === last && ties-- <= 0));
    this.lostUpTo = Math.max(this.lostUpTo, last);
  }

  /** Makes room for one more event of this length. */
  #reserve(length: number): void {
    const end = this.#offsets[this.#size] + length;
    if (end > this.#bytes.length) {
      this.#bytes = enlarged(Uint8Array, this.#bytes, Math.min(2 * end, this.#room.bytes));
    }
    if (this.#size < this.#times.length) return;

    const entries = Math.max(8, 2 * this.#size);
    this.#offsets = enlarged(Uint32Array, this.#offsets, entries + 1);
    this.#times = enlarged(Float64Array, this.#times, entries);
    this.#hashes = enlarged(Uint32Array, this.#hashes, entries);
    this.#isChanged = enlarged(Uint8Array, this.#isChanged, entries);
    this.#index(new Uint32Array(2 * entries));
  }

  #index(emptySlots: Uint32Array<ArrayBuffer>): void {
    this.#slots = emptySlots;
    for (let entry = 0; entry < this.#size; entry++) this.#place(entry);
  }

  #place(entry: number): void {
    const mask = this.#slots.length - 1;
    let slot = this.#hashes[entry] & mask;
    while (this.#slots[slot] !== 0) slot = (slot + 1) & mask;
    this.#slots[slot] = entry + 1;
  }
}

const sharedHashes = new WeakMap<Strings, { key: HashKey; halves: Uint32Array }>();

/** Rules with the same key are given the same events. If their windows share a key, they hash once. */
export function sharedHashesOf(events: Strings, key: HashKey): Uint32Array {
  const known = sharedHashes.get(events);
  if (known?.key === key) return known.halves;

  const halves = hashStrings(events, key);
  sharedHashes.set(events, { key, halves });
  return halves;
}

/** A copy of the sightings whose indexes pass a test. */
export function pickSightings(
  { events, times }: Sightings,
  test: (index: number) => boolean,
): Sightings {
  const picks = new Uint32Array(times.length);
  const pickedTimes = new Float64Array(times.length);
  let count = 0;
  for (let i = 0; i < times.length; i++) {
    if (!test(i)) continue;
    picks[count] = i;
    pickedTimes[count++] = times[i];
  }
  return {
    events: gatherStrings(events, picks.subarray(0, count)),
    times: pickedTimes.slice(0, count),
  };
}

function enlarged<T extends Uint8Array | Uint32Array | Float64Array>(
  Type: new (length: number) => T,
  array: T,
  length: number,
): T {
  const larger = new Type(length);
  larger.set(array);
  return larger;
}
