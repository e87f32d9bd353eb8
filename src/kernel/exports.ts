// The kernel's functions as JavaScript sees them. assembly/ documents each one.

/** An address in the kernel's memory. */
export type Pointer = number;

type Flag = 0 | 1;

/** What a decoder returns in place of a count when its input makes no sense. */
export const MALFORMED = -1;

// prettier-ignore
export interface KernelExports {
  memory: { buffer: ArrayBuffer };
  allocateBytes(length: number): Pointer;
  freeBytes(bytes: Pointer): void;

  gatherStrings(bytes: Pointer, offsets: Pointer, picks: Pointer, count: number, outBytes: Pointer, outOffsets: Pointer): number;
  printEvents(bytes: Pointer, offsets: Pointer, count: number, outBytes: Pointer, outOffsets: Pointer): void;
  shiftOffsets(offsets: Pointer, count: number, shift: number): void;
  countUpTo(numbers: Pointer, count: number): void;

  packMarks(marks: Pointer, count: number, out: Pointer): void;
  unpackMarks(bits: Pointer, count: number, marks: Pointer): void;
  markedIndexes(marks: Pointer, count: number, indexes: Pointer): number;

  openCollector(key0: bigint, key1: bigint, eventsMax: number, bytesMax: number, hitsMin: number, excluded: Pointer): Pointer;
  collectorExclusions(collector: Pointer): number;
  collectStrings(collector: Pointer, bytes: Pointer, offsets: Pointer, count: number): void;
  collectorOverflowed(collector: Pointer): Flag;
  settleCollector(collector: Pointer, table: Pointer): void;
  clearCollector(collector: Pointer): void;
  closeCollector(collector: Pointer): void;
  scanList(text: Pointer, length: number, hasReturns: boolean, rules: Pointer, collector: Pointer, tallies: Pointer): number;

  findLineEnds(text: Pointer, length: number, hasReturns: boolean, ends: Pointer): number;
  splitDelimited(lines: Pointer, layout: Pointer, table: Pointer, isFinal: boolean): number;
  splitJson(lines: Pointer, paths: Pointer, table: Pointer): void;
  splitAccess(lines: Pointer, sources: Pointer, table: Pointer): void;
  unwrap(table: Pointer, column: number, quote: number, unset: number, escape: number, special: number, rows: Pointer): number;
  canonicalize(table: Pointer, column: number, kind: number, room: Pointer, flaws: Pointer): void;
  widen(table: Pointer, column: number, ipv4Bits: number, ipv6Bits: number, room: Pointer): void;
  collectRows(table: Pointer, width: number, rows: Pointer, count: number, hits: Pointer, bytesMax: number, collector: Pointer): number;
  numberDistinctRows(table: Pointer, width: number, rows: Pointer, count: number, seed: bigint, numbers: Pointer, firsts: Pointer): number;
  readRangeEnds(start: Pointer, end: Pointer, out: Pointer): number;
  markInSet(table: Pointer, column: number, set: Pointer, marks: Pointer): void;

  startXxh64(lanes: Pointer): void;
  feedXxh64(lanes: Pointer, words: Pointer, stripes: number): void;
  finishXxh64(lanes: Pointer, tail: Pointer, total: bigint): number;

  drawCells(key0: bigint, key1: bigint, start: Pointer, length: number, draws: number, cells: number, out: Pointer): void;
  hashStrings(key0: bigint, key1: bigint, bytes: Pointer, offsets: Pointer, count: number, hashes: Pointer): void;
  occupiedCells(hashes: Pointer, count: number, cells: bigint, out: Pointer): number;
  keepInMarkedCells(hashes: Pointer, labels: Pointer, count: number, cells: bigint, marks: Pointer): number;
  keepMarked(list: Pointer, count: number, marks: Pointer): number;
  markShared(entries: Pointer, count: number, first: bigint, last: bigint, threshold: number, marks: Pointer): void;
  cellsByCount(entries: Pointer, count: number, least: number, most: number): number;

  setCells(bitmap: Pointer, cells: bigint, draws: number, hashes: Pointer, count: number): void;
  testCells(bitmap: Pointer, cells: bigint, draws: number, hashes: Pointer, count: number, marks: Pointer): void;
  countSetBits(bitmap: Pointer, length: number): number;
  thresholdBitmaps(bitmaps: Pointer, count: number, length: number, threshold: number, out: Pointer): void;

  encodeSubset(list: Pointer, count: number, first: bigint, size: bigint, out: Pointer): Pointer;
  subsetCount(start: Pointer, end: Pointer, size: bigint): number;
  decodeSubset(start: Pointer, end: Pointer, first: bigint, size: bigint, list: Pointer): Flag;
  encodeMarks(marks: Pointer, size: number, out: Pointer): Pointer;
  decodeMarks(start: Pointer, end: Pointer, size: number, marks: Pointer): Flag;
  encodeChildren(cells: Pointer, count: number, bits: number, out: Pointer): Pointer;
  childrenCount(start: Pointer, end: Pointer, parentCount: number, bits: number): number;
  decodeChildren(start: Pointer, end: Pointer, parents: Pointer, parentCount: number, bits: number, cells: Pointer): Flag;
  encodeNames(bytes: Pointer, offsets: Pointer, count: number, out: Pointer): Pointer;
  decodeNames(start: Pointer, end: Pointer, count: number, lengthMax: number, offsets: Pointer): Flag;

  readForms(start: Pointer, end: Pointer, forms: Pointer, count: Pointer): number;
  readFlow(form: Pointer, flow: Pointer): void;
  writeFlow(form: Pointer, flow: Pointer): void;
  openDigester(digestsMax: number, transformsMax: number, recentMax: number, apart: number, key: bigint, samples: Pointer, sampleCount: number): Pointer;
  beginPage(digester: Pointer, key0: bigint, key1: bigint): void;
  digestPackets(digester: Pointer, bytes: Pointer, bounds: Pointer, times: Pointer, count: number): number;
  describePage(digester: Pointer, out: Pointer): void;
  shortestMemory(digester: Pointer): number;
  closeDigester(digester: Pointer): void;

  tallyNames(key0: bigint, key1: bigint, bytes: Pointer, offsets: Pointer, senders: Pointer, count: number, threshold: number, marks: Pointer, picks: Pointer, holders: Pointer, holderOffsets: Pointer): number;
  rankFindings(bytes: Pointer, offsets: Pointer, holderOffsets: Pointer, count: number, order: Pointer): void;
}
