// `widespread/filters`
export { BloomFilter } from "./bloom.js";
export { CompressedBloomFilter } from "./compressed-bloom.js";
export { CountingBloomFilter } from "./counting-bloom.js";
export type { ByAccuracy, BySize, FilterEvent, FilterShape } from "./shape.js";
export { ThresholdFilter } from "./threshold.js";
