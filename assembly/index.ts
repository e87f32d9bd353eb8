// The kernel's exports. src/kernel/exports.ts declares them for TypeScript.
export { printEvents } from "./addresses/print";
export { countSetBits, setCells, testCells, thresholdBitmaps } from "./bitmap";
export { drawCells, keepInMarkedCells, occupiedCells } from "./cells";
export { childrenCount, decodeChildren, encodeChildren } from "./coding/children";
export { decodeNames, encodeNames } from "./coding/names";
export { decodeMarks, decodeSubset, encodeMarks, encodeSubset, subsetCount } from "./coding/subset";
export {
  clearCollector,
  closeCollector,
  collectStrings,
  collectorOverflowed,
  openCollector,
  settleCollector,
} from "./collector";
export { scanList } from "./list";
export { keepMarked, markedIndexes, packMarks, unpackMarks } from "./marks";
export { rankFindings } from "./ranking";
export { countUpTo } from "./sort";
export { allocateBytes, freeBytes } from "./span";
export { gatherStrings, shiftOffsets } from "./strings";
export { tallyNames } from "./tally";
export { cellsByCount, markShared } from "./threshold";
