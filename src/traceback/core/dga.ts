// The data generation agent (DGA): it turns one router's packets into pages of digests.
// Snoeren and others, "Hash-Based IP Traceback", SIGCOMM 2001.
import { BloomFilter } from "../../filters/bloom.js";
import { bestHashes } from "../../filters/sizing.js";
import { Digester, type Packets, type Sample } from "../../kernel/packets.js";
import { hashKeyOf } from "../../kernel/strings.js";
import {
  PACKET_BITS_MAX,
  PAGE_PACKETS_MAX,
  PAGE_TRANSFORMS_MAX,
  SAMPLES_MAX,
} from "../../limits.js";
import { checkWhole } from "../../platform/argument-checks.js";
import { type Page, type Period, spanning } from "./page.js";

export interface DgaSettings {
  readonly bitsPerPacket: number;
  /** The longest time from a page's first packet to its last. */
  readonly pageMs: number;
  /** How many packets may lie between one's two sides of a NAT: a power of two, or zero. */
  readonly natPackets: number;
  readonly keepsSamples?: boolean;
}

export const PACKET_BITS_MIN = 5;

/** A false hop in 8,500, which a search of hundreds of routers can bear. */
export const DEFAULT_PACKET_BITS = 24;
export const DEFAULT_PAGE_MS = 10_000;

/** In one capture only a queue lies between a NAT's sides. In two, so does the skew of two clocks. */
export const NAT_PACKETS = { oneCapture: 2 ** 14, several: 2 ** 20 };
export const NAT_APART_MS = 3000;

/** More would cost time, and fill the filter so that it could not be packed. */
const HASHES_USED_MAX = 6;

/** A quiet router's pages cost little more than their headers anyway. */
const CELLS_MIN = 1024;

/** With no sign of life for this long, the capture is taken to have been off. */
const SILENCE_MS = 300_000;

export interface Outlet {
  /** 16 random bytes. */
  newKey(): Uint8Array;
  closed(page: Page): void;
}

export class Dga {
  /** These two count what is in closed pages. */
  notIp = 0;
  cut = 0;

  readonly #digester: Digester;
  #key: Uint8Array;
  #watched: Period | undefined;
  #busy: Period | undefined;

  constructor(
    private readonly settings: DgaSettings,
    private readonly outlet: Outlet,
  ) {
    checkWhole(
      "the bits for each packet",
      settings.bitsPerPacket,
      PACKET_BITS_MIN,
      PACKET_BITS_MAX,
    );
    const sizes = {
      digests: PAGE_PACKETS_MAX,
      transforms: PAGE_TRANSFORMS_MAX,
      recent: settings.natPackets,
      apartMs: NAT_APART_MS,
      samples: settings.keepsSamples ? SAMPLES_MAX : 0,
    };
    this.#digester = new Digester(sizes, hashKeyOf(outlet.newKey()));
    this.#key = this.#beginPage();
  }

  /** How far apart in time a NAT's two sides could be, at the busiest moment so far. */
  get natMemoryMs(): number {
    return this.#digester.shortestMemoryMs;
  }

  /** Takes the packets from `first` up to `end`. */
  add(packets: Packets, first = 0, end = packets.times.length): void {
    const { times } = packets;
    const { pageMs } = this.settings;
    while (first < end) {
      this.#moveTo(times[first]);
      const opened = this.#busy?.from ?? times[first];
      let next = first;
      while (next < end && Math.abs(times[next] - opened) < pageMs) next++;

      const taken = this.#digester.add(packets, first, next);
      this.#noteTimes(times.subarray(first, first + taken));
      if ((first += taken) < next) this.flush();
    }
  }

  /** Tells it that it has been given all packets up to this time. */
  watch(time: number): void {
    if (time > (this.#watched?.to ?? 0)) this.#moveTo(time);
  }

  /** Closes the page. The next one begins where it ends. */
  flush(): void {
    const watched = this.#watched;
    if (!watched || (!this.#busy && watched.from === watched.to)) return;

    const { digests, transforms, notIp, cut } = this.#digester.content();
    const cells = Math.max(CELLS_MIN, this.settings.bitsPerPacket * digests.length);
    const hashes = Math.min(HASHES_USED_MAX, bestHashes(cells, digests.length));
    const filter = new BloomFilter({ cells, hashes, key: this.#key }).addHashes(digests);
    const end = { from: watched.to, to: watched.to };
    const busy = this.#busy ?? end;

    this.notIp += notIp;
    this.cut += cut;
    this.#watched = end;
    this.#busy = undefined;
    this.#key = this.#beginPage();
    this.outlet.closed({ watched, busy, digests: digests.length, cut, filter, transforms });
  }

  /** Closes the page. Nothing is known of the time until the next packet. */
  interrupt(): void {
    this.flush();
    this.#watched = undefined;
  }

  samples(): Sample[] {
    return this.#digester.samples();
  }

  /** Frees it, with whatever has not been flushed. */
  close(): void {
    this.#digester.close();
  }

  #moveTo(time: number): void {
    const { pageMs } = this.settings;
    const since = time - (this.#watched?.to ?? time);
    if (since > SILENCE_MS || since < -pageMs) this.interrupt();
    else if (Math.abs(time - (this.#busy?.from ?? time)) >= pageMs) this.flush();
    this.#watched = spanning(this.#watched, { from: time, to: time });
  }

  /** With a key for each page, a false positive in one says nothing of another. */
  #beginPage(): Uint8Array {
    const key = this.outlet.newKey();
    this.#digester.beginPage(hashKeyOf(key));
    return key;
  }

  #noteTimes(times: Float64Array): void {
    if (times.length === 0) return;
    let from = times[0];
    let to = from;
    for (let i = 1; i < times.length; i++) {
      if (times[i] < from) from = times[i];
      if (times[i] > to) to = times[i];
    }
    this.#busy = spanning(this.#busy, { from, to });
    this.#watched = spanning(this.#watched, { from, to });
  }
}
