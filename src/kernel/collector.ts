import { LimitError } from "../errors.js";
import { MONITOR_BYTES_MAX, MONITOR_EVENTS_MAX } from "../limits.js";
import type { Pointer } from "./exports.js";
import { kernel } from "./instance.js";
import { copyOut, view, withKernel } from "./scratch.js";
import { type HashKey, type Strings, countOf, putStrings } from "./strings.js";

/** Distinct events in the order of their hashes. */
export interface HashedStrings extends Strings {
  readonly hashes: BigUint64Array;
  readonly key: HashKey;
}

/** The layout of the table that `settleCollector` writes. */
const PARTITIONS = 64;
const TABLE_FIELDS = 5;

/** Gathers one monitor's events, repeats and all, inside the kernel. It must be closed. */
export class Collector {
  readonly pointer: Pointer;

  constructor(
    private readonly key: HashKey,
    private readonly eventsMax = MONITOR_EVENTS_MAX,
    private readonly bytesMax = MONITOR_BYTES_MAX,
  ) {
    this.pointer = kernel().openCollector(...key, eventsMax, bytesMax);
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
      `one monitor may hold ${this.eventsMax.toLocaleString("en")} distinct events, ` +
        `${this.bytesMax.toLocaleString("en")} bytes in all; use a coarser key or less input`,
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
        const [hashes, offsets, bytes, count, length] = table.subarray(TABLE_FIELDS * i);
        return { hashes, offsets, bytes, count, length };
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
      kernel.clearCollector(this.pointer);

      return {
        key: this.key,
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
