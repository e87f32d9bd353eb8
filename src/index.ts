// `widespread`. Whatever is exported here must keep working for good.
export { detect } from "./detect/detect.js";
export type { DetectOptions, Detection, Monitors } from "./detect/detect.js";
export { InputError, LimitError, MessageError, UsageError, WidespreadError } from "./errors.js";
export type { MessageFault } from "./errors.js";
export type { EventKind } from "./events/event-set.js";
export type { Finding } from "./protocol/findings.js";
export type { Scheme } from "./protocol/plan.js";
export type { RoundStats, StepStats } from "./protocol/stats.js";
