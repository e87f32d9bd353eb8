// The recent hits of one rule, one by one. A window knows only when each event was last seen, which
// is not enough to count hits for `min_hits`, or to take back the failures before a login.

/** The hit counts towards its event. */
export const COUNTS = 1;
/** The hit may have been a wrong password, and no login has cleared it. */
export const IS_GUESS = 2;

const PAGE_HITS = 512;
const REPEATS_MAX = 2 ** 16 - 1;

/** The columns of a page, with the bytes that each takes for a hit, and a header for its length. */
const HIT_BYTES = 8 + 8 + 8 + 4 + 2 + 1;
const HEADER_BYTES = 8;

/** A fixed number of hits, column by column in one block of bytes, which is stored as it is. */
export class HitPage {
  readonly times: Float64Array;
  /** The ids of each hit's event and source address, and the low 32 bits of its user's id. */
  readonly events: Float64Array;
  readonly addresses: Float64Array;
  readonly users: Uint32Array;
  /** How often the hit happened, if one line stands for several. */
  readonly repeats: Uint16Array;
  readonly flags: Uint8Array;
  latestTime = -Infinity;
  isUnsaved = false;

  readonly #header: Uint32Array;

  constructor(
    readonly number: number,
    readonly bytes = new Uint8Array(HEADER_BYTES + HIT_BYTES * PAGE_HITS),
  ) {
    const at = (bytesBefore: number): number => HEADER_BYTES + bytesBefore * PAGE_HITS;
    this.#header = new Uint32Array(bytes.buffer, 0, 1);
    this.times = new Float64Array(bytes.buffer, at(0), PAGE_HITS);
    this.events = new Float64Array(bytes.buffer, at(8), PAGE_HITS);
    this.addresses = new Float64Array(bytes.buffer, at(16), PAGE_HITS);
    this.users = new Uint32Array(bytes.buffer, at(24), PAGE_HITS);
    this.repeats = new Uint16Array(bytes.buffer, at(28), PAGE_HITS);
    this.flags = new Uint8Array(bytes.buffer, at(30), PAGE_HITS);
    for (let i = 0; i < this.length; i++)
      this.latestTime = Math.max(this.latestTime, this.times[i]);
  }

  get length(): number {
    return this.#header[0];
  }

  set length(length: number) {
    this.#header[0] = length;
  }
}

/** Where one hit is. */
export interface HitRef {
  readonly page: HitPage;
  readonly index: number;
}

export class HitLog {
  /** Hits up to this time may be missing, because the log was full or had not been begun. */
  incompleteUpTo = -Infinity;

  /** The oldest first. */
  #pages: HitPage[] = [];
  #nextPageNumber = 0;

  get pages(): readonly HitPage[] {
    return this.#pages;
  }

  /** Every page with a lower number has been dropped. */
  get firstPageNumber(): number {
    return this.#pages.at(0)?.number ?? this.#nextPageNumber;
  }

  /** Takes the pages that were stored, in the order of their numbers. */
  load(pages: Iterable<{ number: number; bytes: Uint8Array }>): void {
    for (const { number, bytes } of pages) {
      this.#pages.push(new HitPage(number, new Uint8Array(bytes)));
      this.#nextPageNumber = number + 1;
    }
  }

  /** The parameters are the columns of a `HitPage`. Returns the page whose last hit it now is. */
  append(
    time: number,
    event: number,
    address: number,
    user: number,
    repeats: number,
    flags: number,
  ): HitPage {
    let page = this.#pages.at(-1);
    if (!page || page.length === PAGE_HITS) {
      page = new HitPage(this.#nextPageNumber++);
      this.#pages.push(page);
    }

    const index = page.length++;
    page.times[index] = time;
    page.events[index] = event;
    page.addresses[index] = address;
    page.users[index] = user;
    page.repeats[index] = Math.min(repeats, REPEATS_MAX);
    page.flags[index] = flags;
    if (time > page.latestTime) page.latestTime = time;
    page.isUnsaved = true;
    return page;
  }

  /** Drops the oldest pages until there is room for no more than `capacity` hits. */
  limitTo(capacity: number): void {
    const excess = this.#pages.length - Math.ceil(capacity / PAGE_HITS) - 1;
    for (const { latestTime } of this.#pages.splice(0, excess))
      this.incompleteUpTo = Math.max(this.incompleteUpTo, latestTime);
  }

  /** Drops the oldest pages for as long as all their hits are from before a time. */
  expire(since: number): void {
    const kept = this.#pages.findIndex(({ latestTime }) => latestTime >= since);
    this.#pages.splice(0, kept < 0 ? this.#pages.length : kept);
  }

  /** Gives the hits from after `now` that time. */
  rewind(now: number): void {
    this.incompleteUpTo = Math.min(this.incompleteUpTo, now);
    for (const page of this.#pages.filter(({ latestTime }) => latestTime > now)) {
      page.times.set(page.times.map((time) => Math.min(time, now)));
      page.latestTime = now;
      page.isUnsaved = true;
    }
  }

  clear(): void {
    this.#pages = [];
    this.incompleteUpTo = -Infinity;
  }

  /** The hits from some addresses that name a user and have not been cleared, the oldest first. */
  *namedHitsFrom(addresses: ReadonlySet<number>): Generator<HitRef> {
    for (const page of addresses.size > 0 ? this.#pages : []) {
      for (let index = 0; index < page.length; index++) {
        const isOpen = page.flags[index] !== 0 && page.users[index] !== 0;
        if (isOpen && addresses.has(page.addresses[index])) yield { page, index };
      }
    }
  }

  /** The time of the latest hit that counts, for each of some events that still have one. */
  latestTimesOf(events: ReadonlySet<number>): Map<number, number> {
    const latest = new Map<number, number>();
    this.#eachCountingHit(-Infinity, ({ events: ids, times }, i) => {
      if (events.has(ids[i]))
        latest.set(ids[i], Math.max(times[i], latest.get(ids[i]) ?? times[i]));
    });
    return latest;
  }

  /** How many hits each of some events has had since a time. */
  countHits(events: Float64Array, since: number): Float64Array {
    const sorted = events.toSorted();
    const counts = new Float64Array(sorted.length);
    this.#eachCountingHit(since, (page, i) => {
      const place = placeIn(sorted, page.events[i]);
      if (sorted[place] === page.events[i]) counts[place] += page.repeats[i];
    });
    return events.map((event) => counts[placeIn(sorted, event)]);
  }

  #eachCountingHit(since: number, use: (page: HitPage, index: number) => void): void {
    for (const page of this.#pages) {
      for (let i = 0; i < page.length; i++)
        if (page.flags[i] & COUNTS && page.times[i] >= since) use(page, i);
    }
  }
}

/** The index of the first number that is not below `value`. */
function placeIn(sorted: Float64Array, value: number): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}
