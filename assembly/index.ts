// The kernel's exports. src/kernel/exports.ts declares them for TypeScript.
export { printEvents } from "./addresses/print";
export { readRangeEnds } from "./addresses/range";
export { countSetBits, setCells, testCells, thresholdBitmaps } from "./bitmap";
export { drawCells, keepInMarkedCells, occupiedCells } from "./sparse-filters";
export { childrenCount, decodeChildren, encodeChildren } from "./coding/children";
export { decodeNames, encodeNames } from "./coding/names";
export { decodeMarks, decodeSubset, encodeMarks, encodeSubset, subsetCount } from "./coding/subset";
export {
  clearCollector,
  closeCollector,
  collectStrings,
  collectorExclusions,
  collectorOverflowed,
  openCollector,
  settleCollector,
} from "./collector";
export { findLineEnds } from "./lines";
export { scanList } from "./list";
export { keepMarked, markedIndexes, packMarks, unpackMarks } from "./marks";
export {
  beginPage,
  closeDigester,
  describePage,
  digestPackets,
  openDigester,
  readForms,
  shortestMemory,
} from "./packets/digester";
export { readFlow, writeFlow } from "./packets/flow";
export { rankFindings } from "./ranking";
export { splitAccess } from "./records/access";
export { splitDelimited } from "./records/delimited";
export { numberDistinctRows } from "./records/distinct";
export { collectRows, widen } from "./records/events";
export { splitJson } from "./records/json";
export { canonicalize, unwrap } from "./records/values";
export { hashStrings } from "./siphash";
export { countUpTo } from "./sort";
export { allocateBytes, freeBytes } from "./span";
export { gatherStrings, shiftOffsets } from "./strings";
export { tallyNames } from "./tally";
export { cellsByCount, markShared } from "./threshold";
export { markInSet } from "./value-set";
export { feedXxh64, finishXxh64, startXxh64 } from "./xxhash";
