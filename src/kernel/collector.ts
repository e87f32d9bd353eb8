import { LimitError } from "../errors.js";
import { MONITOR_BYTES_MAX, MONITOR_EVENTS_MAX } from "../limits.js";
import type { Pointer } from "./exports.js";
import { kernel } from "./instance.js";
import { copyOut, view, withKernel } from "./scratch.js";
import { type HashKey, type Strings, countOf, putStrings } from "./strings.js";
import type { ValueSet } from "./value-set.js";

/** Distinct events in the order of their hashes. */
export interface HashedStrings extends Strings {
  readonly hashes: BigUint64Array;
  readonly key: HashKey;
  /** How often each came. Empty unless the collector had a `hitsMin`. */
  readonly hits: Uint32Array;
}

export interface CollectorRules {
  /** An event must come this often to be in the set. Without it, hits are not counted. */
  readonly hitsMin?: number;
  /** Events that have any of these values are refused. */
  readonly excluded?: ValueSet;
  readonly eventsMax?: number;
  readonly bytesMax?: number;
}

/** The layout of the table that `settleCollector` writes. */
const PARTITIONS = 32;
const TABLE_FIELDS = 6;

/** Gathers one monitor's events, repeats and all, inside the kernel. It must be closed. */
export class Collector {
  readonly pointer: Pointer;

  readonly #eventsMax: number;
  readonly #bytesMax: number;

  constructor(
    private readonly key: HashKey,
    private readonly rules: CollectorRules = {},
  ) {
    this.#eventsMax = rules.eventsMax ?? MONITOR_EVENTS_MAX;
    this.#bytesMax = rules.bytesMax ?? MONITOR_BYTES_MAX;

    const { hitsMin = 0, excluded } = rules;
    const limits = [this.#eventsMax, this.#bytesMax] as const;
    this.pointer = kernel().openCollector(...key, ...limits, hitsMin, excluded?.pointer ?? 0);
  }

  /** How many sightings it has refused as excluded, in all. */
  get exclusions(): number {
    return kernel().collectorExclusions(this.pointer);
  }

  add(events: Strings): void {
    withKernel((kernel, scratch) => {
      kernel.collectStrings(this.pointer, ...putStrings(scratch, events), countOf(events));
    });
    this.checkLimits();
  }

  /** Throws if the distinct events have passed a limit. */
  checkLimits(): void {
    if (!kernel().collectorOverflowed(this.pointer)) return;
    throw new LimitError(
      `one monitor may hold ${this.#eventsMax.toLocaleString("en")} distinct events, ` +
        `${this.#bytesMax.toLocaleString("en")} bytes in all; use a coarser key or less input`,
    );
  }

  /** Hands the set over and begins a new one. With `shared`, other threads can read the set. */
  finish(shared = false): HashedStrings {
    return withKernel((kernel, scratch) => {
      const tableAt = scratch.reserve(4 * TABLE_FIELDS * PARTITIONS);
      kernel.settleCollector(this.pointer, tableAt);
      this.checkLimits();

      const table = view(Uint32Array, tableAt, TABLE_FIELDS * PARTITIONS);
      const parts = Array.from({ length: PARTITIONS }, (_, i) => {
        const [hashes, offsets, bytes, hits, count, length] = table.subarray(TABLE_FIELDS * i);
        return { hashes, offsets, bytes, hits, count, length };
      });

      const count = parts.reduce((total, part) => total + part.count, 0);
      const length = parts.reduce((total, part) => total + part.length, 0);
      const size = 12 * count + 4 + length;
      const memory = Buffer.from(shared ? new SharedArrayBuffer(size) : new ArrayBuffer(size));

      // One block holds the hashes, then the offsets, of which the first is zero, then the bytes.
      let at = 0;
      for (const part of parts) at = copyOut(part.hashes, 8 * part.count, memory, at);
      at += 4;
      for (const part of parts) at = copyOut(part.offsets, 4 * part.count, memory, at);
      for (const part of parts) at = copyOut(part.bytes, part.length, memory, at);

      const hits = Buffer.allocUnsafeSlow(this.rules.hitsMin ? 4 * count : 0);
      if (hits.length > 0)
        parts.reduce((end, part) => copyOut(part.hits, 4 * part.count, hits, end), 0);
      kernel.clearCollector(this.pointer);

      return {
        key: this.key,
        hits: new Uint32Array(hits.buffer),
        hashes: new BigUint64Array(memory.buffer, 0, count),
        offsets: new Uint32Array(memory.buffer, 8 * count, count + 1),
        bytes: new Uint8Array(memory.buffer, 12 * count + 4, length),
      };
    });
  }

  close(): void {
    kernel().closeCollector(this.pointer);
  }
}
