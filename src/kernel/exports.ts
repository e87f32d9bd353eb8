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

  openCollector(key0: bigint, key1: bigint, eventsMax: number, bytesMax: number): Pointer;
  collectStrings(collector: Pointer, bytes: Pointer, offsets: Pointer, count: number): void;
  collectorOverflowed(collector: Pointer): Flag;
  settleCollector(collector: Pointer, table: Pointer): void;
  clearCollector(collector: Pointer): void;
  closeCollector(collector: Pointer): void;
  scanList(text: Pointer, length: number, rules: Pointer, collector: Pointer, tallies: Pointer): number;

  drawCells(key0: bigint, key1: bigint, start: Pointer, length: number, draws: number, cells: number, out: Pointer): void;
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

  tallyNames(key0: bigint, key1: bigint, bytes: Pointer, offsets: Pointer, senders: Pointer, count: number, threshold: number, marks: Pointer, picks: Pointer, holders: Pointer, holderOffsets: Pointer): number;
  rankFindings(bytes: Pointer, offsets: Pointer, holderOffsets: Pointer, count: number, order: Pointer): void;
}
