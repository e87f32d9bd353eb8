// `widespread/protocol`
export { RoundCoordinator } from "./coordinator.js";
export type { CoordinatorOptions, Envelope, RoundResult } from "./coordinator.js";
export type { SetSize } from "./fleet.js";
export type { Secret } from "./keys.js";
export { RoundMonitor } from "./monitor.js";
export type { MonitorOptions } from "./monitor.js";
export type { Outcome } from "./outcome.js";
export type { Plan } from "./plan.js";
export type { PlanOptions } from "./plan-options.js";
export { planRound } from "./planner.js";
export type { MissingMonitor } from "./roster.js";
